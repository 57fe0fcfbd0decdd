"""Sweeps of a coded format."""

from sweep_helpers import ber, rows, stored_batches

LINK = ["-N", 4, "-K", 2, "--data-len", 128, "--algorithms", "lmmse", "auto", "-q"]
CODED = [*LINK, "--code-rate", "1/2", "--snr-db", -15, 2, 25]


def test_packet_loss_is_counted_printed_and_resumed(tmp_path, capsys):
    assert ber(tmp_path, *CODED, "--max-frames", 300) == 0
    assert "Packet loss" in capsys.readouterr().out
    first, batches = rows(tmp_path), stored_batches(tmp_path)
    loss = [float(row["packet_loss"]) for row in first]
    assert loss[0] == loss[3] == 1 > loss[1] > loss[4] > loss[2] == loss[5] == 0
    for row, share in zip(first, loss, strict=True):
        assert int(row["packets"]) == 2 * int(row["frames"])
        assert share == int(row["lost_packets"]) / int(row["packets"])
        assert float(row["packet_loss_low"]) <= share <= float(row["packet_loss_high"])
    assert ber(tmp_path, *CODED, "--max-frames", 300) == 0
    assert (rows(tmp_path), stored_batches(tmp_path)) == (first, batches)
    assert ber(tmp_path, *CODED, "--max-frames", 300, "--code-rate", "2/3") == 2
    assert "code_rate was 0.5" in capsys.readouterr().err


def test_an_uncoded_sweep_stores_no_packets_and_keeps_a_long_seed(tmp_path):
    flags = [*LINK, "--snr-db", 5, "--max-frames", 20, "--seed"]
    assert [ber(tmp_path, *flags, 2**127 + n) for n in (0, 0, 1)] == [0, 0, 2]
    assert b"packets" not in (tmp_path / "counts.jsonl").read_bytes()
    assert list(rows(tmp_path)[0])[-1] == "version"
