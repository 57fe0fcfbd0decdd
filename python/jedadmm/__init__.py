"""Joint channel estimation and symbol detection for multi-user MIMO.

>>> import jedadmm
>>> fmt = jedadmm.FrameFormat(users=4, data_len=128)
>>> sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(8, 4), snr_db=20, frames=2)
>>> bool((jedadmm.Receiver(fmt).detect(sent.y).bits == sent.bits).all())
True
"""

from jedadmm._algorithms import ALGORITHMS
from jedadmm._packets.format import PacketFormat
from jedadmm._packets.receiver import Packet, PacketReceiver
from jedadmm._receiver.detection import Detection
from jedadmm._receiver.receiver import Receiver
from jedadmm._signal.channels import ChannelModel
from jedadmm._signal.frame import FrameFormat
from jedadmm._signal.grid import ResourceGrid
from jedadmm._signal.interferer import Interferer
from jedadmm._signal.link import SimulatedFrames, simulate_frames
from jedadmm._training.train import train

__version__ = "1.1.0"

__all__ = [
    "ALGORITHMS",
    "ChannelModel",
    "Detection",
    "FrameFormat",
    "Interferer",
    "Packet",
    "PacketFormat",
    "PacketReceiver",
    "Receiver",
    "ResourceGrid",
    "SimulatedFrames",
    "simulate_frames",
    "train",
]
