"""The detector block."""

import threading
from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._annotation import findings
from gnuradio.jedadmm._block import Ports, frames_per_buffer
from gnuradio.jedadmm._entries import dictionary
from gnuradio.jedadmm._frame_block import FrameBlock
from gnuradio.jedadmm._framer import FrameInfo
from gnuradio.jedadmm._pace import Pace
from gnuradio.jedadmm._pdus.outbox import Outbox, ReceiverCounts
from gnuradio.jedadmm._tags import FRAME, has_subscribers, pmt_dict, publish_channel
from jedadmm import Detection, Receiver, _checks
from jedadmm._radio.link import from_streams, in_stream_order
from jedadmm._receiver.causes import warn_of_unreliable
from jedadmm._receiver.detection import unusable
from jedadmm._receiver.summary import mean_of_valid
from jedadmm._signal.formats import Format, check_format_or_grid, frame_items, symbol_of_item
from jedadmm._signal.frame import check_antennas

_OUTPUTS = {"symbols": np.complex64, "equalized": np.complex64, "bits": np.uint8, "llr": np.float32}
REMEDY = "lower `effort`, raise `threads`"  # for a receiver that cannot keep up
_TAKE_A_MODEL = ("auto", "jed-u-admm")
_CHANNEL = pmt.intern("channel")
_NOISE_VAR = pmt.intern("noise_var")


class detector(ReceiverCounts, FrameBlock):
    """Estimates the channel and detects each user's data, frame by frame: N streams in, K out.

    With `subcarriers`, frames and data run one OFDM symbol after another, subcarrier 0 first.
    The first item of each output frame carries a `frame_start` tag: a dictionary of `frame`,
    `snr_db`, `inr_db`, `valid`, each user's `reliable`, `active` and `user_snr_db` and, while the
    phase is tracked, `frequency_offset`. The log names an unreliable user, and the likely cause.
    The message port `channel` sends each frame's H as a PDU, with the same entries, `noise_var`
    and `shape`.

    The setters may be called while the flowgraph runs. They act between frames, and a value that
    they refuse changes nothing.

    Args:
        fmt: the frame format, or a grid.
        antennas: N.
        output: "symbols" or "equalized" (complex), "bits" (one a byte) or "llr" (float); with
            a code, these are of the coded bits. Or "pdu": no streams, but each user's PDUs on the
            message ports `pdu0`, `pdu1`, ..., and those of all users on `pdu`.
        framing: "count", where frames follow each other from the first sample, or "tags", where
            a frame starts at each `frame_start` tag on input 0.
        vector_in, vector_out: one port of vectors in place of N, or K, ports.
        buffer_frames: the frames that each buffer before and after the block holds.
        sample_rate: in samples per second, for each frame's `time`; None reads `rx_rate` tags.
        **receiver_options: the arguments of `Receiver`.

    Attributes:
        receiver: the `Receiver` in use.
    """

    def __init__(
        self,
        fmt: Format,
        antennas: int,
        output: str = "symbols",
        framing: str = "count",
        *,
        vector_in: bool = False,
        vector_out: bool = False,
        buffer_frames: int | None = None,
        sample_rate: float | None = None,
        **receiver_options: Any,
    ) -> None:
        self._antennas = antennas = check_antennas(check_format_or_grid(fmt), antennas)
        pdus = _checks.choice("output", output, (*_OUTPUTS, "pdu")) == "pdu"
        streams, dtype = (0, np.uint8) if pdus else (fmt.users, _OUTPUTS[output])
        receiver = _receiver(fmt, antennas, receiver_options)
        width = fmt.bits_per_symbol if output in ("bits", "llr") else 1
        super().__init__(
            "jedadmm detector",
            self._input_ports(_checks.flag("vector_in", vector_in)),
            Ports(streams, dtype, _checks.flag("vector_out", vector_out)),
            frame_items(fmt),
            1 if pdus else fmt._data_symbols * width,
            frames_per_buffer(buffer_frames, max(antennas, fmt.users), frame_items(fmt)),
            _checks.choice("framing", framing, ("count", "tags")) == "tags",
            sample_rate,
        )
        self.fmt, self.receiver = fmt, receiver
        self._output, self._width = output, width
        self._options = receiver_options
        self._pace = Pace(self._log.warn, 2 * self._store.shape[1], REMEDY)
        self._setting = threading.Lock()
        self.message_port_register_out(_CHANNEL)
        self._outbox = Outbox(self, fmt) if pdus else None

    def stop(self) -> bool:
        """Called by the scheduler."""
        if self._outbox:
            self._outbox.reassembly.finish()
        return super().stop()

    def set_algorithm(self, algorithm: str) -> None:
        """Change the algorithm. `model` and `track_channel` are set aside while it takes none."""
        self._change(algorithm=algorithm)

    def set_iterations(self, iterations: int | None) -> None:
        """Change the number of iterations; None is the algorithm's default."""
        self._change(iterations=iterations)

    def set_effort(self, effort: int) -> None:
        """Change how "auto" trades errors for speed."""
        self._change(effort=effort)

    def set_penalty(self, penalty: float | None) -> None:
        """Change the penalty of "jed-admm"; None is its default."""
        self._change(penalty=penalty)

    def set_noise_var(self, noise_var: float | None) -> None:
        """Change the noise variance; None estimates it for each frame."""
        self._change(noise_var=noise_var)

    def set_model(self, model: Any) -> None:
        """Load another model file; None is the bundled parameters."""
        self._change(model=model)

    def set_track_phase(self, track_phase: bool) -> None:
        """Turn phase tracking on or off."""
        self._change(track_phase=track_phase)

    def set_track_channel(self, track_channel: bool) -> None:
        """Turn channel tracking on or off. On a grid it stays on."""
        self._change(track_channel=track_channel)

    def set_threads(self, threads: int) -> None:
        """Change the number of threads."""
        self._change(threads=threads)

    def _input_ports(self, vector: bool) -> Ports:
        return Ports(self._antennas, np.complex64, vector)

    def _change(self, **changes: Any) -> None:
        with self._setting:
            options = {**self._options, **changes}
            used = dict(options)
            if options.get("algorithm", "auto") not in _TAKE_A_MODEL:
                used["model"] = None
            if options.get("algorithm", "auto") != "auto":
                used["track_channel"] = False
            self.receiver = _receiver(self.fmt, self._antennas, used)
            self._options = options

    def _mark(self, info: FrameInfo) -> Any:
        mark = super()._mark(info)
        if self._outbox:
            return pmt_dict(mark, sample=pmt.from_double(info.first))
        return mark

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        found = self._detect(frames)
        marks = list(map(self._annotated, marks, findings(found)))
        if unusable(found).any():
            numbers = [pmt.dict_ref(mark, FRAME, pmt.PMT_NIL) for mark in marks]
            warn_of_unreliable(self._warn, self.fmt, found, numbers)
        if has_subscribers(self, _CHANNEL):
            noise_var = np.nan_to_num(mean_of_valid(found.noise_var, found.valid))
            for mark, noise, channel in zip(marks, noise_var.tolist(), found.channel, strict=True):
                meta = pmt.dict_add(mark, _NOISE_VAR, pmt.from_double(noise))
                publish_channel(self, _CHANNEL, meta, channel)
        if self._outbox:
            self._outbox.publish(found, marks)
            return frames[:0], marks
        return in_stream_order(self.fmt, getattr(found, self._output), self._width), marks

    def _detect(self, frames: np.ndarray) -> Detection:
        return self.receiver.detect(from_streams(self.fmt, frames))

    def _annotated(self, mark: Any, found: bytes) -> Any:
        return pmt.dict_update(mark, dictionary(found))

    def _output_position(self, position: int) -> int:
        return symbol_of_item(self.fmt, position) * self._width


def _receiver(fmt: Format, antennas: int, options: dict[str, Any]) -> Receiver:
    """A receiver whose model, if any, is known to suit the antennas before a frame arrives."""
    receiver = Receiver(fmt, **options)
    receiver._check_antennas(antennas)
    return receiver
