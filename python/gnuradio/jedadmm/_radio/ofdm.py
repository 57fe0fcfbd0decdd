"""The OFDM transmitter and receiver."""

from typing import Any

import numpy as np
import pmt

from gnuradio import blocks, digital, fft, gr
from gnuradio.jedadmm._block import Ports, frames_per_buffer
from gnuradio.jedadmm._pdus.inbox import QUEUE_BYTES
from gnuradio.jedadmm._radio.bursts import BurstBuilder
from gnuradio.jedadmm._radio.hierarchy import RadioReceiver, RadioTransmitter, ends
from gnuradio.jedadmm._radio.inner import InnerBlock, from_one_stream, in_one_stream, unlimited
from gnuradio.jedadmm._radio.synchronizer import CLOCK_ERROR_PPM, SynchronizerBlock
from jedadmm._radio.ofdm import Ofdm
from jedadmm._signal.formats import Format


class ofdm_transmitter(RadioTransmitter):
    """Each user's data to samples: pilots, IFFT, cyclic prefix, preamble and markers. K in, K out.

    Data runs one OFDM symbol after another, lowest subcarrier first. The IFFT is unitary. A frame
    takes `burst_len` samples, the first of which carries a `frame_start` tag. `tx_sob`, `tx_time`,
    `tx_eob` and length tags come out describing whole bursts.

    Args:
        fmt: a frame format with subcarriers, such as 48; or a grid.
        input: "bits", "symbols" or "pdu", as for `transmitter`.
        fft_len: a multiple of 8, above the number of subcarriers and at most 16 times it.
        cp_len: the cyclic prefix in samples, at most half of `fft_len`.
        vector_in, vector_out: one port of K-vectors in place of K ports.
        buffer_frames: the frames that the buffers inside hold.
        length_tag, queue_bytes: as for `transmitter`.
    """

    def __init__(
        self,
        fmt: Format,
        input: str = "bits",
        *,
        fft_len: int = 64,
        cp_len: int = 16,
        vector_in: bool = False,
        vector_out: bool = False,
        buffer_frames: int | None = None,
        length_tag: str | None = None,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        waveform = Ofdm(fmt, fft_len, cp_len)
        super().__init__(
            "ofdm_transmitter",
            waveform,
            input,
            vector_in,
            vector_out,
            buffer_frames,
            length_tag,
            queue_bytes,
        )
        if self._sender:
            return
        placer = _Placer(waveform, buffer_frames)
        builder = BurstBuilder(waveform, True, buffer_frames)
        self._parts += [placer, builder]
        self._join(ends(self._framer, fmt.users), ends(placer, fmt.users))
        prefixer = digital.ofdm_cyclic_prefixer(waveform.fft_len, waveform.step_chips, 0, "")
        prefixer.set_tag_propagation_policy(gr.TPP_DONT)  # it copies the tags itself
        self.connect(
            placer,
            blocks.stream_to_vector(gr.sizeof_gr_complex, waveform.fft_len),
            fft.fft_vcc(waveform.fft_len, False, [], False),
            unlimited(prefixer),
            builder,
        )
        self._send(ends(builder, fmt.users))


class ofdm_receiver(RadioReceiver):
    """Antenna samples to each user's data: synchronisation, FFT, detector. N in, K out.

    The users' arrival times and their echoes must all lie within the cyclic prefix. Tags, the
    message port and the setters are as for `single_carrier_receiver`.

    Args:
        fmt, fft_len, cp_len: as the transmitter's.
        antennas: N.
        output: "symbols", "equalized", "bits", "llr" or "pdu", as for `detector`.
        track_phase: follow what remains of each user's own frequency offset.
        vector_in, vector_out: one port of vectors in place of N, or K, ports.
        buffer_frames: the frames that the buffers inside hold.
        sample_rate: in samples per second, for each frame's `time`; None reads `rx_rate` tags.
        **receiver_options: the other arguments of `Receiver`.
    """

    def __init__(
        self,
        fmt: Format,
        antennas: int,
        output: str = "symbols",
        *,
        fft_len: int = 64,
        cp_len: int = 16,
        track_phase: bool = True,
        vector_in: bool = False,
        vector_out: bool = False,
        buffer_frames: int | None = None,
        sample_rate: float | None = None,
        **receiver_options: Any,
    ) -> None:
        waveform = Ofdm(fmt, fft_len, cp_len)
        super().__init__(
            "ofdm_receiver",
            waveform,
            antennas,
            output,
            vector_in,
            vector_out=vector_out,
            buffer_frames=buffer_frames,
            track_phase=track_phase,
            **receiver_options,
        )
        synchronizer = SynchronizerBlock(
            waveform, self._antennas, vector_in, True, buffer_frames, sample_rate
        )
        picker = _Picker(waveform, self._antennas, buffer_frames)
        self._parts.append(picker)
        self._listen(synchronizer)
        self.connect(
            synchronizer,
            blocks.stream_to_vector(gr.sizeof_gr_complex, waveform.fft_len),
            fft.fft_vcc(waveform.fft_len, True, [], False),
            unlimited(blocks.vector_to_stream(gr.sizeof_gr_complex, waveform.fft_len)),
            picker,
        )
        self._detect(picker)


class _Placer(InnerBlock):
    """K streams of frames in; the IFFT's input out, user after user."""

    def __init__(self, waveform: Ofdm, buffer_frames: int | None) -> None:
        fmt = waveform.fmt
        self._waveform = waveform
        super().__init__(
            "jedadmm subcarrier placer",
            Ports(fmt.users, np.complex64),
            Ports(1, np.complex64),
            (fmt.subcarriers or 1) * fmt.frame_len,
            fmt.users * waveform.cut_len,
            frames_per_buffer(buffer_frames, fmt.users, waveform.cut_len),
        )

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        return in_one_stream(self._waveform.place(frames)), marks


class _Picker(InnerBlock):
    """The FFT's output in, antenna after antenna; N streams of frames out."""

    def __init__(self, waveform: Ofdm, antennas: int, buffer_frames: int | None) -> None:
        self._waveform, self._carriers = waveform, waveform.fmt.subcarriers or 1
        super().__init__(
            "jedadmm subcarrier picker",
            Ports(1, np.complex64),
            Ports(antennas, np.complex64),
            antennas * waveform.cut_len,
            self._carriers * waveform.fmt.frame_len,
            frames_per_buffer(buffer_frames, antennas, waveform.cut_len),
        )

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        none = pmt.from_double(0)
        ppm = np.array([pmt.to_double(pmt.dict_ref(m, CLOCK_ERROR_PPM, none)) for m in marks])
        with np.errstate(invalid="ignore", over="ignore"):
            spectra = from_one_stream(frames, self._outputs.count)
            return self._waveform.pick(spectra, ppm * 1e-6), marks

    def _output_position(self, position: int) -> int:
        return position // self._waveform.fft_len * self._carriers
