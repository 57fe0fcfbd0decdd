"""The channel emulator block."""

import os
from itertools import pairwise
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gnuradio.jedadmm._block import Block, Ports, frames_per_buffer
from gnuradio.jedadmm._tags import (
    FRAME_START,
    has_subscribers,
    pmt_dict,
    publish_channel,
    read_tags,
    write_tags,
)
from jedadmm import ChannelModel, PacketFormat, _checks
from jedadmm._files import load_array
from jedadmm._packets.emulation import Onsets, as_frames
from jedadmm._signal.channel_stream import NOT_ON_SUBCARRIERS, ChannelStream
from jedadmm._signal.formats import Format, check_format_or_grid, frame_items
from jedadmm._signal.frame import check_antennas
from jedadmm._signal.interferer import Interferers

BURST = pmt.intern("jedadmm_burst")  # the radio transmitters tag each burst's first sample
_CHANNEL = pmt.intern("channel")


class channel_emulator(Block):
    """A fading multi-user channel with noise and interferers: K streams in, N out, one for one.

    One seed gives one output, however the scheduler cuts the streams. Tags pass through once, to
    every output, and are not delayed. The message port `channel` sends each true H as a PDU, with
    `frame`, `noise_var` and `shape`.

    Args:
        fmt: the frame format or the grid. Or a packet format, for as many packet transmitters as
            `senders`: `snr_db` is then each one's own.
        antennas: N.
        snr_db: the mean symbol energy at an antenna over the noise variance of a sample.
        model: "rayleigh", "kronecker" or "rician"; or matrices, as an array or a .npy file.
            Matrices of exactly N × K are replayed in order and unscaled, with the noise set by
            their mean power. Of larger ones, `ChannelModel` picks parts at random.
        rx_correlation, tx_correlation, rician_k, user_power_db: as for `ChannelModel`.
        seed: of the channels and the noise.
        frequency_offset: in cycles per sample, one value or K.
        delay: in samples, one value or K. If any has a fraction, all are `latency` longer.
        doppler: the largest Doppler shift, in cycles per sample.
        taps: the r.m.s. amplitude of the fading path at each sample of delay, to any scale.
        coherence_len: None draws a channel for each frame: behind a radio transmitter, for each
            burst that input 0's tags mark; otherwise for each frame and subcarrier of `fmt`, and
            with subcarriers "per sample" then means per OFDM symbol. With a packet format it draws
            one sender's channel for each of that sender's bursts. A number treats the streams as
            waveforms, with a new channel every that many samples; 0 keeps one channel.
        interferers: an `Interferer`, or a list of them. They get a new channel when the users do,
            but keep theirs from one radio burst to the next.
        senders: K, for a packet format; None is 1.
        vector_in, vector_out: one port of vectors in place of K, or N, ports.
        buffer_frames: the frames of `fmt` that each buffer before and after the block holds.
        delay_profile: "tdl-a", "tdl-b" or "tdl-c" of 3GPP TR 38.901, in the place of `taps`. It
            also works on subcarriers, and ties their channels together. Without it, each of a
            frame format's fades by itself, and a grid's all alike.
        delay_spread: that profile's r.m.s. spread in samples; on subcarriers, an OFDM symbol has S.

    Attributes:
        latency: the samples that interpolation adds to every delay, but not on subcarriers.
    """

    def __init__(
        self,
        fmt: Format | PacketFormat,
        antennas: int,
        snr_db: float = 20,
        model: str | os.PathLike[str] | ArrayLike = "rayleigh",
        rx_correlation: ArrayLike = 0,
        tx_correlation: ArrayLike = 0,
        seed: int = 0,
        *,
        rician_k: float = 4.0,
        user_power_db: ArrayLike = 0,
        frequency_offset: ArrayLike = 0,
        delay: ArrayLike = 0,
        doppler: float = 0,
        taps: ArrayLike = (1,),
        coherence_len: int | None = None,
        interferers: Interferers = (),
        senders: int | None = None,
        vector_in: bool = False,
        vector_out: bool = False,
        buffer_frames: int | None = None,
        delay_profile: str | None = None,
        delay_spread: float | None = None,
    ) -> None:
        given = fmt
        if isinstance(fmt, PacketFormat):
            fmt, user_power_db = as_frames(fmt, 1 if senders is None else senders, user_power_db)
        elif senders is not None:
            raise ValueError("senders is for a PacketFormat; a FrameFormat has its own users")
        antennas = check_antennas(check_format_or_grid(fmt), antennas)
        samples = frame_items(fmt)
        items = samples * frames_per_buffer(buffer_frames, max(antennas, fmt.users), samples)
        channel = ChannelModel(
            antennas,
            fmt.users,
            _load(model),
            rx_correlation,
            tx_correlation,
            rician_k,
            user_power_db,
        )
        stream = ChannelStream(
            fmt,
            channel,
            snr_db,
            seed,
            frequency_offset=frequency_offset,
            delay=delay,
            doppler=doppler,
            taps=taps,
            coherence_len=coherence_len,
            interferers=interferers,
            bursts=True,
            delay_profile=delay_profile,
            delay_spread=delay_spread,
        )
        inputs = Ports(fmt.users, np.complex64, _checks.flag("vector_in", vector_in))
        outputs = Ports(antennas, np.complex64, _checks.flag("vector_out", vector_out))
        super().__init__("jedadmm channel_emulator", inputs.signature, outputs.signature)
        self.fmt, self.latency = given, stream.latency
        self._stream, self._inputs, self._outputs = stream, inputs, outputs
        self._onsets: Onsets | None = None
        self._await_bursts()
        self._size_buffers(len(outputs.signature), items, items)
        self.message_port_register_out(_CHANNEL)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, also while running."""
        self._stream.set_snr_db(snr_db)

    def set_frequency_offset(self, frequency_offset: ArrayLike) -> None:
        """Change the frequency offsets, also while running; the phases do not jump."""
        self._stream.set_frequency_offset(frequency_offset)

    def set_interferers(self, interferers: Interferers) -> None:
        """Change the interferers, also while running; an empty list turns them off."""
        self._stream.set_interferers(interferers)

    def _restart(self) -> None:
        self._stream.restart()
        self._await_bursts()

    def _await_bursts(self) -> None:
        self._had_burst = False
        if isinstance(self.fmt, PacketFormat):
            self._onsets = Onsets(self._inputs.count)
            self._stream.begin_burst()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(*map(len, inputs), len(outputs[0]))
        x = np.empty((self._inputs.count, count), np.complex64)
        self._inputs.read(inputs, x)
        listener = self._publish if has_subscribers(self, _CHANNEL) else None
        starts = self._onsets(x) if self._onsets else dict.fromkeys(self._burst_starts(x), True)
        for index, (start, end) in enumerate(pairwise([0, *starts, count])):
            if index:
                self._stream.begin_burst(starts[start])
            if start < end:
                y = self._stream.process(x[:, start:end], listener)
                self._outputs.write([port[start:] for port in outputs], y)
        write_tags(self, len(outputs), read_tags(self, len(inputs), count))
        self.gateway.consume_each(count)
        return count

    def _burst_starts(self, x: np.ndarray) -> list[int]:
        """Where a radio transmitter's bursts begin among the next samples (K, n)."""

        def positions(key: Any) -> set[int]:
            tags = self.gateway.get_tags_in_window(0, 0, x.shape[1], key)
            return {tag.offset - self.gateway.nitems_read(0) for tag in tags}

        starts = positions(BURST)
        if self._stream.needs_waveform:
            unmarked = not self._had_burst and x[:, : min(starts, default=None)].any()
            if unmarked or positions(FRAME_START) - starts:
                raise ValueError(NOT_ON_SUBCARRIERS)
        self._had_burst |= bool(starts)
        return sorted(starts)

    def _publish(self, number: int, channel: np.ndarray, noise_var: float) -> None:
        meta = pmt_dict(frame=pmt.from_long(number), noise_var=pmt.from_double(noise_var))
        publish_channel(self, _CHANNEL, meta, channel)


def _load(model: Any) -> Any:
    """The matrices in `model` if it names a file; otherwise `model`."""
    named = isinstance(model, str) and os.path.splitext(model)[1]
    return load_array("model", model) if named or isinstance(model, os.PathLike) else model
