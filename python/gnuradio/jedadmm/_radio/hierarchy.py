"""The outsides of the radio transmitters and receivers: their ports, setters and attributes."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import gr
from gnuradio.jedadmm._block import Block
from gnuradio.jedadmm._detector import detector
from gnuradio.jedadmm._lifetime import keep_alive
from gnuradio.jedadmm._radio.bursts import BurstTagger, FrameBuilder
from gnuradio.jedadmm._radio.synchronizer import SynchronizerBlock
from jedadmm import Receiver, _checks
from jedadmm._radio.waveform import Waveform

End = tuple[Any, int]
_SAMPLE = gr.sizeof_gr_complex


def ends(block: Any, count: int) -> list[End]:
    """The first `count` ports on one side of a block."""
    return [(block, port) for port in range(count)]


def _sample_signature(streams: int, vector: bool) -> gr.io_signature:
    ports = 1 if vector else streams
    return gr.io_signature(ports, ports, _SAMPLE * streams // ports)


def _release(hierarchy: Any, found: detector) -> None:
    """A message connection makes a hierarchy's C++ half own itself, and so every buffer inside."""
    source = found.gateway.to_basic_block()
    hierarchy.primitive_msg_disconnect(source, "channel", hierarchy.to_basic_block(), "channel")
    hierarchy.disconnect_all()


class _Hierarchy(gr.hier_block2):
    """A hierarchical block for one waveform.

    Attributes:
        fmt: the frame format.
        burst_len: the samples that a frame takes on the air.
    """

    def __init__(self, name: str, waveform: Waveform, inputs: Any, last: Block) -> None:
        super().__init__(f"jedadmm {name}", inputs, last.output_signature())
        self.fmt, self.burst_len = waveform.fmt, waveform.burst_len
        self._last = last
        self._parts = [last]
        # With this and `to_basic_block`, `keep_alive` makes no cycle that would hold the buffers.
        self._jedadmm_blocks: dict[int, Any] = {}
        ports = last.output_signature().max_streams()
        self._join(ends(last, ports), ends(self, ports))

    def to_basic_block(self) -> Any:
        """Called by `connect`."""
        keep_alive(self)
        return self._impl.to_basic_block()

    @property
    def error(self) -> Exception | None:
        """The exception that stopped the block, or None."""
        return next((part.error for part in self._parts if part.error), None)

    # GNU Radio would give a hierarchy's limits to every block inside, whatever its frames' length.

    def set_max_output_buffer(self, *arguments: int) -> None:
        """As for any block, but never less than two frames."""
        self._last.set_max_output_buffer(*arguments)

    def set_min_output_buffer(self, *arguments: int) -> None:
        """As for any block, but never less than `buffer_frames` frames."""
        self._last.set_min_output_buffer(*arguments)

    def set_max_noutput_items(self, items: int) -> None:
        """As for any block, but never less than a frame."""
        self._last.set_max_noutput_items(items)

    def max_output_buffer(self, port: int = 0) -> int:
        """As for any block."""
        return self._last.max_output_buffer(port)

    def min_output_buffer(self, port: int = 0) -> int:
        """As for any block."""
        return int(self._last.min_output_buffer(port))

    def _join(self, sources: Sequence[End], sinks: Sequence[End]) -> None:
        for source, sink in zip(sources, sinks, strict=True):
            self.connect(source, sink)

    def _through_each(self, sources: Sequence[End], make: Callable[[], Any]) -> list[End]:
        """Pass each stream through a block of its own."""
        made = [(make(), 0) for _ in sources]
        self._join(sources, made)
        return made


class RadioTransmitter(_Hierarchy):
    """Subclasses lead the frames from `_framer` to `_send`."""

    def __init__(
        self,
        name: str,
        waveform: Waveform,
        input: str,
        vector_in: bool,
        vector_out: bool,
        buffer_frames: int | None,
        length_tag: str | None,
    ) -> None:
        framer = FrameBuilder(
            waveform.fmt,
            input,
            vector_in=vector_in,
            buffer_frames=buffer_frames,
            length_tag=length_tag,
        )
        waveform.check_antennas(waveform.fmt.users)
        vector_out = _checks.flag("vector_out", vector_out)
        inputs = framer.input_signature()
        super().__init__(
            name, waveform, inputs, BurstTagger(waveform, framer, vector_out, buffer_frames)
        )
        self._framer = framer
        self._parts.append(framer)
        self._join(ends(self, inputs.max_streams()), ends(framer, inputs.max_streams()))

    def _send(self, streams: list[End]) -> None:
        self._join(streams, ends(self._last, len(streams)))


class RadioReceiver(_Hierarchy):
    """Subclasses lead the frames from the block that they give `_listen` to `_detect`."""

    def __init__(
        self,
        name: str,
        waveform: Waveform,
        antennas: int,
        output: str,
        vector_in: bool,
        **options: Any,
    ) -> None:
        antennas = waveform.check_antennas(antennas)
        found = detector(waveform.fmt, antennas, output, "tags", **options)
        inputs = _sample_signature(antennas, _checks.flag("vector_in", vector_in))
        super().__init__(name, waveform, inputs, found)
        self._detector, self._antennas = found, antennas
        found._tells_time = False  # its input has lost the preambles and gaps
        self.message_port_register_hier_out("channel")
        self.msg_connect(found, "channel", self, "channel")
        weakref.finalize(self, _release, self._impl, found).atexit = False
        for setter in vars(detector):
            if setter.startswith("set_"):
                setattr(self, setter, getattr(found, setter))

    @property
    def receiver(self) -> Receiver:
        """The `Receiver` in use."""
        return self._detector.receiver

    def _listen(self, synchronizer: SynchronizerBlock) -> None:
        ports = self.input_signature().max_streams()
        self._join(ends(self, ports), ends(synchronizer.inlet, ports))
        self._join(ends(synchronizer.inlet, ports), ends(synchronizer, ports))
        self._parts.append(synchronizer)

    def _detect(self, frames: Block) -> None:
        self._join(ends(frames, self._antennas), ends(self._detector, self._antennas))
