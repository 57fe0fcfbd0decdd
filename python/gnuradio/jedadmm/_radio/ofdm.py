"""The OFDM transmitter and receiver."""

from typing import Any

import numpy as np

from gnuradio import blocks, digital, fft, gr
from gnuradio.jedadmm._block import Ports, frames_per_buffer, unlimited
from gnuradio.jedadmm._pdus.inbox import QUEUE_BYTES
from gnuradio.jedadmm._radio.bursts import BurstBuilder
from gnuradio.jedadmm._radio.hierarchy import RadioReceiver, RadioTransmitter, ends
from gnuradio.jedadmm._radio.inner import InnerBlock, in_one_stream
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
            sample_rate,
            vector_out=vector_out,
            buffer_frames=buffer_frames,
            track_phase=track_phase,
            **receiver_options,
        )


class _Placer(InnerBlock):
    """K streams of frames in; the IFFT's input out, user after user."""

    def __init__(self, waveform: Ofdm, buffer_frames: int | None) -> None:
        fmt = waveform.fmt
        self._waveform, symbols_len = waveform, fmt.frame_len * waveform.fft_len
        super().__init__(
            "jedadmm subcarrier placer",
            Ports(fmt.users, np.complex64),
            Ports(1, np.complex64),
            (fmt.subcarriers or 1) * fmt.frame_len,
            fmt.users * symbols_len,
            frames_per_buffer(buffer_frames, fmt.users, symbols_len),
        )

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        return in_one_stream(self._waveform.place(frames)), marks
