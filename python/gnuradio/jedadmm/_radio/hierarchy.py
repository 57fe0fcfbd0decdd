"""The outsides of the radio transmitters and receivers: their ports, setters and attributes."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from gnuradio import gr
from gnuradio.jedadmm._block import RECEIVER_ITEMS, Block, frames_per_buffer
from gnuradio.jedadmm._detector import detector
from gnuradio.jedadmm._lifetime import keep_alive
from gnuradio.jedadmm._pdus.outbox import ReceiverCounts
from gnuradio.jedadmm._pdus.ports import port_names
from gnuradio.jedadmm._pdus.sender import SenderCounts
from gnuradio.jedadmm._radio.bursts import BurstTagger, FrameBuilder, PduBursts
from gnuradio.jedadmm._radio.detector import RadioDetector
from gnuradio.jedadmm._radio.synchronizer import SynchronizerBlock
from jedadmm import Receiver, _checks
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.formats import frame_items

End = tuple[Any, int]
_SAMPLE = gr.sizeof_gr_complex


def ends(block: Any, count: int) -> list[End]:
    """The first `count` ports on one side of a block."""
    return [(block, port) for port in range(count)]


def _sample_signature(streams: int, vector: bool) -> gr.io_signature:
    ports = 1 if vector else streams
    return gr.io_signature(ports, ports, _SAMPLE * streams // ports)


def _release(hierarchy: Any, last: Block, inward: bool, ports: Sequence[str]) -> None:
    """A message connection makes a hierarchy's C++ half own itself, and so every buffer inside."""
    inner, outer = last.gateway.to_basic_block(), hierarchy.to_basic_block()
    source, sink = (outer, inner) if inward else (inner, outer)
    for port in ports:
        # An inward edge is removed, and GNU Radio then fails to find a subscription for it.
        with suppress(RuntimeError):
            hierarchy.primitive_msg_disconnect(source, port, sink, port)
    hierarchy.disconnect_all()


class Hierarchy(gr.hier_block2):
    """A hierarchical block whose message ports, and with `streams_out` outputs, are `last`'s."""

    def __init__(self, name: str, inputs: Any, last: Block, streams_out: bool = True) -> None:
        outputs = last.output_signature() if streams_out else gr.io_signature(0, 0, 0)
        super().__init__(f"jedadmm {name}", inputs, outputs)
        self._last = last
        self._parts = [last]
        # With this and `to_basic_block`, `keep_alive` makes no cycle that would hold the buffers.
        self._jedadmm_blocks: dict[int, Any] = {}
        ports = outputs.max_streams()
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

    def _expose(self, ports: Sequence[str], inward: bool) -> None:
        """Make message ports of the last block the hierarchy's own."""
        for port in ports:
            if inward:
                self.message_port_register_hier_in(port)
                self.msg_connect(self, port, self._last, port)
            else:
                self.message_port_register_hier_out(port)
                self.msg_connect(self._last, port, self, port)
        weakref.finalize(self, _release, self._impl, self._last, inward, ports).atexit = False

    def _join(self, sources: Sequence[End], sinks: Sequence[End]) -> None:
        for source, sink in zip(sources, sinks, strict=True):
            self.connect(source, sink)

    def _through_each(self, sources: Sequence[End], make: Callable[[], Any]) -> list[End]:
        """Pass each stream through a block of its own."""
        made = [(make(), 0) for _ in sources]
        self._join(sources, made)
        return made


class _Hierarchy(Hierarchy):
    """A hierarchical block for one waveform.

    Attributes:
        fmt: the frame format.
        burst_len: the samples that a frame takes on the air.
    """

    def __init__(self, name: str, waveform: Waveform, inputs: Any, last: Block) -> None:
        super().__init__(name, inputs, last)
        self.fmt, self.burst_len = waveform.fmt, waveform.burst_len


class RadioTransmitter(SenderCounts, _Hierarchy):
    """Unless the input is PDUs, subclasses lead the frames from `_framer` to `_send`."""

    def __init__(
        self,
        name: str,
        waveform: Waveform,
        input: str,
        vector_in: bool,
        vector_out: bool,
        buffer_frames: int | None,
        length_tag: str | None,
        queue_bytes: int,
    ) -> None:
        waveform.check_antennas(waveform.fmt.users)
        vector_out = _checks.flag("vector_out", vector_out)
        if input == "pdu":
            bursts = PduBursts(waveform, vector_out, buffer_frames, length_tag, queue_bytes)
            super().__init__(name, waveform, bursts.input_signature(), bursts)
            self._sender = bursts.sender
            self._expose(port_names(waveform.fmt.users), inward=True)
            self.post = self._post = bursts.gateway._post  # a hierarchy has no queues of its own
            return
        framer = FrameBuilder(
            waveform.fmt,
            input,
            vector_in=vector_in,
            buffer_frames=buffer_frames,
            length_tag=length_tag,
        )
        inputs = framer.input_signature()
        super().__init__(
            name, waveform, inputs, BurstTagger(waveform, framer, vector_out, buffer_frames)
        )
        self._framer = framer
        self._parts.append(framer)
        self._join(ends(self, inputs.max_streams()), ends(framer, inputs.max_streams()))

    def _send(self, streams: list[End]) -> None:
        self._join(streams, ends(self._last, len(streams)))


class RadioReceiver(ReceiverCounts, _Hierarchy):
    """The synchroniser, and then the detector, which takes the `options`."""

    def __init__(
        self,
        name: str,
        waveform: Waveform,
        antennas: int,
        output: str,
        vector_in: bool,
        sample_rate: float | None,
        buffer_frames: int | None,
        **options: Any,
    ) -> None:
        antennas = waveform.check_antennas(antennas)
        frames = frames_per_buffer(buffer_frames, antennas, frame_items(waveform.fmt))
        if buffer_frames is None:
            frames = frames_per_buffer(None, antennas, waveform.burst_len, RECEIVER_ITEMS)
        found = RadioDetector(waveform, antennas, output, buffer_frames=frames, **options)
        inputs = _sample_signature(antennas, _checks.flag("vector_in", vector_in))
        super().__init__(name, waveform, inputs, found)
        self._detector = found
        self._outbox = found._outbox
        pdu_ports = port_names(waveform.fmt.users) if found._outbox else []
        self._expose(["channel", *pdu_ports], inward=False)
        for setter in vars(detector):
            if setter.startswith("set_"):
                setattr(self, setter, getattr(found, setter))

        synchronizer = SynchronizerBlock(
            waveform, antennas, vector_in, frames, sample_rate, found.announced
        )
        found._pace = synchronizer._pace
        self._parts.append(synchronizer)
        ports = inputs.max_streams()
        self._join(ends(self, ports), ends(synchronizer.inlet, ports))
        self._join(ends(synchronizer.inlet, ports), ends(synchronizer, ports))
        self.connect(synchronizer, found)

    @property
    def receiver(self) -> Receiver:
        """The `Receiver` in use."""
        return self._detector.receiver
