"""Curves as text and as CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path

from jedadmm._files import atomic_path
from jedadmm._sweeps.runner import Curves

_CSV_VERSION = 1
_COUNTS = ("errors", "bits", "error_frames", "frames", "channel_nmse_db")
_OF_PACKETS = ("packet_loss", "packet_loss_low", "packet_loss_high", "lost_packets", "packets")


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table that reads well both in a terminal and as Markdown."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def rate(value: float) -> str:
    """An error rate to two figures, such as 1.2e-3."""
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}" if value else "0"


def packet_curves(curves: Curves) -> Curves:
    """The curves of packet loss; none without a code."""
    found = {
        label: {snr_db: c.packets for snr_db, c in curve.items() if c.packets}
        for label, curve in curves.items()
    }
    return {label: curve for label, curve in found.items() if curve}


def curve_table(curves: Curves) -> str:
    """One row for each SNR and receiver."""
    rows = []
    for snr_db in next(iter(curves.values())):
        for label, curve in curves.items():
            c = curve[snr_db]
            interval = " to ".join(map(rate, c.interval()))
            counts = (f"{count:,}" for count in (c.errors, c.error_frames, c.frames))
            error = f"{c.channel_nmse_db:.1f}"
            rows.append([f"{snr_db:g}", label, rate(c.ber), interval, *counts, error])
            if c.packets:
                rows[-1] += [rate(c.packets.ber), " to ".join(map(rate, c.packets.interval()))]
    header = ["SNR dB", "Algorithm", "BER", "95% interval", "Errors", "In frames", "Of frames"]
    coded = ["Packet loss", "95% interval"] if packet_curves(curves) else []
    return markdown_table([*header, "H error dB", *coded], rows)


def write_csv(path: Path, curves: Curves) -> None:
    """One row for each receiver and SNR, at full precision."""
    with atomic_path(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        header = ["algorithm", "snr_db", "ber", "ber_low", "ber_high", *_COUNTS, "version"]
        writer.writerow([*header, *(_OF_PACKETS if packet_curves(curves) else ())])
        for label, curve in curves.items():
            for snr_db, c in curve.items():
                counts = (getattr(c, name) for name in _COUNTS)
                row = [label, snr_db, c.ber, *c.interval(), *counts, _CSV_VERSION]
                if p := c.packets:
                    row += [p.ber, *p.interval(), p.errors, p.bits]
                writer.writerow(row)
