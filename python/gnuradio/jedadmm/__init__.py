"""GNU Radio blocks for joint channel estimation and detection, with the library beside them."""

import jedadmm as _library
from gnuradio.jedadmm._ber_counter import ber_counter
from gnuradio.jedadmm._channel_emulator import channel_emulator
from gnuradio.jedadmm._detector import detector
from gnuradio.jedadmm._packets.receiver import packet_receiver
from gnuradio.jedadmm._packets.transmitter import packet_transmitter
from gnuradio.jedadmm._pdus.stream_to_pdu import stream_to_pdu
from gnuradio.jedadmm._radio import (
    ofdm_receiver,
    ofdm_transmitter,
    single_carrier_receiver,
    single_carrier_transmitter,
)
from gnuradio.jedadmm._transmitter import transmitter
from jedadmm import *  # noqa: F403 (this package re-exports the library's whole interface)

__version__ = _library.__version__

__all__ = [
    *_library.__all__,
    "ber_counter",
    "channel_emulator",
    "detector",
    "ofdm_receiver",
    "ofdm_transmitter",
    "packet_receiver",
    "packet_transmitter",
    "single_carrier_receiver",
    "single_carrier_transmitter",
    "stream_to_pdu",
    "transmitter",
]
