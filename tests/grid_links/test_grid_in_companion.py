"""The grid's variable and the parameters for channels that move, in GNU Radio Companion."""

from companion import Canvas
from flowgraphs import run

from jedadmm import ResourceGrid


def test_the_variable_makes_a_comb_or_any_pattern(tmp_path):
    canvas = Canvas()
    canvas.add("jedadmm_resource_grid", "grid", users=3, pilot_symbols="1", code_rate="1/2")
    canvas.add(
        "jedadmm_resource_grid",
        "other",
        pattern="arrays",
        pilots="-grid.pilots",
        data_mask="grid.data_mask",
    )
    canvas.terminate(canvas.add("jedadmm_transmitter", "sender", fmt="other"))
    top_block, comb = canvas.build(tmp_path), ResourceGrid.comb(3, 48, 14, [1], code_rate=1 / 2)
    assert top_block.grid == comb
    assert top_block.sender.fmt == ResourceGrid(-comb.pilots, comb.data_mask)
    run(top_block)


def test_what_does_not_take_a_grid_is_flagged():
    for key, parameters in (
        ("jedadmm_single_carrier_transmitter", {}),
        ("jedadmm_detector", {"algorithm": "jed-admm"}),
        ("jedadmm_channel_emulator", {"delay_profile": "tdl-a", "taps": "1, 1"}),
    ):
        canvas = Canvas()
        canvas.add("jedadmm_resource_grid", "grid")
        canvas.terminate(canvas.add(key, fmt="grid", **parameters))
        assert any("Assertion" in message for message in canvas.errors()), key


def test_track_channel_reaches_the_receiver(tmp_path):
    canvas = Canvas()
    canvas.terminate(canvas.add("jedadmm_ofdm_receiver", "radio", track_channel="True"))
    assert canvas.build(tmp_path).radio.receiver.track_channel
