"""The detector block."""

import threading
from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import Ports, frames_per_buffer
from gnuradio.jedadmm._frame_block import FrameBlock
from gnuradio.jedadmm._framer import FrameInfo
from gnuradio.jedadmm._pdus.outbox import Outbox, ReceiverCounts
from gnuradio.jedadmm._tags import FRAME, USER_OFFSETS, has_subscribers, pmt_dict, publish_channel
from jedadmm import Detection, Receiver, _checks
from jedadmm._radio.link import from_streams, in_stream_order
from jedadmm._radio.on_air import detect_on_air
from jedadmm._radio.waveform import Waveform
from jedadmm._receiver.causes import warn_of_unreliable
from jedadmm._receiver.detection import unusable
from jedadmm._receiver.summary import frame_inr_db, mean_of_valid
from jedadmm._signal.formats import Format, check_format_or_grid, frame_items, symbol_of_item
from jedadmm._signal.frame import check_antennas

_OUTPUTS = {"symbols": np.complex64, "equalized": np.complex64, "bits": np.uint8, "llr": np.float32}
_TAKE_A_MODEL = ("auto", "jed-u-admm")
_CHANNEL = pmt.intern("channel")
_SNR_DB, _VALID, _NOISE_VAR, _FREQUENCY_OFFSET = map(
    pmt.intern, ("snr_db", "valid", "noise_var", "frequency_offset")
)
_INR_DB, _RELIABLE, _USER_SNR_DB, _ACTIVE = map(
    pmt.intern, ("inr_db", "reliable", "user_snr_db", "active")
)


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
        antennas = check_antennas(check_format_or_grid(fmt), antennas)
        pdus = _checks.choice("output", output, (*_OUTPUTS, "pdu")) == "pdu"
        streams, dtype = (0, np.uint8) if pdus else (fmt.users, _OUTPUTS[output])
        receiver = _receiver(fmt, antennas, receiver_options)
        width = fmt.bits_per_symbol if output in ("bits", "llr") else 1
        super().__init__(
            "jedadmm detector",
            Ports(antennas, np.complex64, _checks.flag("vector_in", vector_in)),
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
        self._waveform: Waveform | None = None  # that a radio receiver's frames came by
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

    def _change(self, **changes: Any) -> None:
        with self._setting:
            options = {**self._options, **changes}
            used = dict(options)
            if options.get("algorithm", "auto") not in _TAKE_A_MODEL:
                used["model"] = None
            if options.get("algorithm", "auto") != "auto":
                used["track_channel"] = False
            self.receiver = _receiver(self.fmt, self._inputs.count, used)
            self._options = options
            if self._waveform:
                self._waveform.allow_motion(self.receiver.track_channel)

    def _mark(self, info: FrameInfo) -> Any:
        mark = super()._mark(info)
        if self._outbox and self._tells_time:
            return pmt_dict(mark, sample=pmt.from_double(info.first))
        return mark

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        found = self._detect(from_streams(self.fmt, frames), marks)
        marks = _annotate(marks, found)
        if has_subscribers(self, _CHANNEL):
            noise_var = np.nan_to_num(mean_of_valid(found.noise_var, found.valid))
            for mark, noise, channel in zip(marks, noise_var.tolist(), found.channel, strict=True):
                meta = pmt.dict_add(mark, _NOISE_VAR, pmt.from_double(noise))
                publish_channel(self, _CHANNEL, meta, channel)
        if self._outbox:
            self._outbox.publish(found, marks)
            return frames[:0], marks
        return in_stream_order(self.fmt, getattr(found, self._output), self._width), marks

    def _detect(self, y: np.ndarray, marks: list[Any]) -> Detection:
        if self._waveform:
            found = detect_on_air(self.receiver, y, self._waveform, [*map(_user_offsets, marks)])
        else:
            found = self.receiver.detect(y)
        if unusable(found).any():
            numbers = [pmt.dict_ref(mark, FRAME, pmt.PMT_NIL) for mark in marks]
            warn_of_unreliable(self._warn, self.fmt, found, numbers)
        return found

    def _output_position(self, position: int) -> int:
        return symbol_of_item(self.fmt, position) * self._width


def _receiver(fmt: Format, antennas: int, options: dict[str, Any]) -> Receiver:
    """A receiver whose model, if any, is known to suit the antennas before a frame arrives."""
    receiver = Receiver(fmt, **options)
    receiver._check_antennas(antennas)
    return receiver


def _user_offsets(mark: Any) -> list[float]:
    offsets = pmt.dict_ref(mark, USER_OFFSETS, pmt.PMT_NIL)
    return pmt.f64vector_elements(offsets) if pmt.is_f64vector(offsets) else []


def _flags(values: np.ndarray) -> Any:
    flags = pmt.make_vector(len(values), pmt.PMT_T)
    for index in np.flatnonzero(~values).tolist():
        pmt.vector_set(flags, index, pmt.PMT_F)
    return flags


def _annotate(marks: list[Any], found: Detection) -> list[Any]:
    valid = found.valid.reshape(len(marks), -1)
    snr_db = mean_of_valid(found.snr_db, valid)
    inr_db, user_snr_db = frame_inr_db(found).tolist(), found.user_snr_db.tolist()
    annotated = []
    for index, (mark, snr, good) in enumerate(
        zip(marks, snr_db.tolist(), valid.all(1).tolist(), strict=True)
    ):
        mark = pmt.dict_add(mark, _SNR_DB, pmt.from_double(snr))
        mark = pmt.dict_add(mark, _VALID, pmt.PMT_T if good else pmt.PMT_F)
        mark = pmt.dict_add(mark, _INR_DB, pmt.from_double(inr_db[index]))
        mark = pmt.dict_add(mark, _RELIABLE, _flags(found.reliable[index]))
        mark = pmt.dict_add(mark, _ACTIVE, _flags(found.active[index]))
        by_user = user_snr_db[index]
        mark = pmt.dict_add(mark, _USER_SNR_DB, pmt.init_f32vector(len(by_user), by_user))
        if found.frequency_offset is not None:
            offsets = found.frequency_offset[index].tolist()
            mark = pmt.dict_add(mark, _FREQUENCY_OFFSET, pmt.init_f32vector(len(offsets), offsets))
        annotated.append(mark)
    return annotated
