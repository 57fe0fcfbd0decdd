"""Each independent sender's packets, offset and SNR, as `decode` receives them."""

import numpy as np

from jedadmm import PacketFormat, PacketReceiver
from jedadmm._inspection.users import Reception, User, in_pieces
from jedadmm._packets.receiver import MAX_ANTENNAS
from jedadmm._recordings import bursts
from jedadmm._recordings.recording import Recording


def receive_packets(excerpt: Recording, samples: np.ndarray, fmt: PacketFormat) -> Reception:
    """Decode the packets in the `samples` (time, N) of `excerpt`."""
    reception = Reception(noun="sender", item="packet")
    reception.signal = f"packets at {fmt.samples_per_symbol} samples a symbol"
    if excerpt.antennas > MAX_ANTENNAS:
        reception.why_none = f"the packet receiver takes at most {MAX_ANTENNAS} antennas"
        return reception
    receiver = PacketReceiver(fmt, excerpt.antennas, warn=reception.remark)
    senders: dict[int, User] = {}
    for packet in bursts.find_packets(excerpt, receiver, in_pieces(samples)):
        sender = senders.setdefault(packet.sender, User())
        sender.samples.append(packet.sample)
        sender.offsets.append(packet.frequency_offset)
        sender.snr_db.append(packet.snr_db)
        sender.good.append(True)
    _, seen, delivered, reception.lost = receiver.counts
    reception.users = dict(sorted(senders.items()))
    reception.summary = f"{seen:,} seen, {delivered:,} delivered, {reception.lost:,} failed"
    if not senders:
        reception.why_none = bursts.why_no_packet(excerpt, receiver)
    return reception
