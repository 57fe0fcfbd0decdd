from jedadmm import PacketFormat, PacketReceiver
from jedadmm._packets.scene import Scene, delivered


def test_a_collision_is_resolved():
    y, sent = Scene(PacketFormat(), 4, 4, 12).read(4400)
    receiver = PacketReceiver(PacketFormat(), 4)
    assert delivered(sent, receiver.process(y) + receiver.flush()) == 4
