"""The single-carrier transmitter and receiver."""

from typing import Any

from gnuradio import filter
from gnuradio.jedadmm._block import unlimited
from gnuradio.jedadmm._pdus.inbox import QUEUE_BYTES
from gnuradio.jedadmm._radio.bursts import BurstBuilder
from gnuradio.jedadmm._radio.hierarchy import RadioReceiver, RadioTransmitter, ends
from jedadmm import FrameFormat
from jedadmm._radio.single_carrier import SingleCarrier


class single_carrier_transmitter(RadioTransmitter):
    """Each user's data to samples: pilots, preamble, markers and pulse shaping. K in, K out.

    Pulses have unit energy. A frame takes `burst_len` samples, the first of which carries a
    `frame_start` tag. `tx_sob`, `tx_time`, `tx_eob` and length tags come out describing whole
    bursts.

    Args:
        fmt: a frame format without subcarriers.
        input: "bits", "symbols" or "pdu", as for `transmitter`.
        samples_per_symbol: 2 to 32.
        rolloff: of the root-raised-cosine pulse, 0.1 to 1.
        vector_in, vector_out: one port of K-vectors in place of K ports.
        buffer_frames: the frames that the buffers inside hold.
        length_tag, queue_bytes: as for `transmitter`.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        input: str = "bits",
        *,
        samples_per_symbol: int = 2,
        rolloff: float = 0.35,
        vector_in: bool = False,
        vector_out: bool = False,
        buffer_frames: int | None = None,
        length_tag: str | None = None,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        waveform = SingleCarrier(fmt, samples_per_symbol, rolloff)
        super().__init__(
            "single_carrier_transmitter",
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
        builder = BurstBuilder(waveform, False, buffer_frames)
        self._parts.append(builder)
        self._join(ends(self._framer, fmt.users), ends(builder, fmt.users))
        taps = waveform.taps.tolist()
        shaped = self._through_each(
            ends(builder, fmt.users),
            lambda: unlimited(filter.interp_fir_filter_ccf(waveform.oversampling, taps)),
        )
        self._send(shaped)


class single_carrier_receiver(RadioReceiver):
    """Antenna samples to each user's data: matched filter, synchronisation, detector. N in, K out.

    It finds frames on all antennas together, and removes their delay, clock error, carrier offset
    and DC offset. Frames that are known to be lost come out as zeros. The `frame_start` tag holds
    the detector's entries and `lost`; unless lost, also `sample`, `carrier_offset`,
    `clock_error_ppm` and, after an `rx_time` tag, `time`. The message port `channel` and the
    setters are those of `detector`.

    Args:
        fmt, samples_per_symbol, rolloff: as the transmitter's.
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
        fmt: FrameFormat,
        antennas: int,
        output: str = "symbols",
        *,
        samples_per_symbol: int = 2,
        rolloff: float = 0.35,
        track_phase: bool = True,
        vector_in: bool = False,
        vector_out: bool = False,
        buffer_frames: int | None = None,
        sample_rate: float | None = None,
        **receiver_options: Any,
    ) -> None:
        waveform = SingleCarrier(fmt, samples_per_symbol, rolloff)
        super().__init__(
            "single_carrier_receiver",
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
