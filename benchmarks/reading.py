"""How the time to read a recording grows with its antennas, and with its captures.

Each line gives the ratio of CPU times for ten times the size, so 10 is linear.
"""

import io
import json
import logging
import tarfile
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from jedadmm._recordings.opening import open_recording

GLOBAL = {"core:datatype": "cf32_le", "core:version": "1.2.0"}
SAMPLES = 20_000  # of each antenna
PACKET_SAMPLES, HEADER_BYTES = 8, 16


def archive(folder, suffix, antennas):
    """A SigMF archive with a recording for each antenna."""
    rng, path, files = np.random.default_rng(0), Path(folder, f"array.sigmf{suffix}"), {}
    for n in range(antennas):
        files[f"a{n:03}/a{n:03}.sigmf-meta"] = json.dumps({"global": GLOBAL}).encode()
        files[f"a{n:03}/a{n:03}.sigmf-data"] = rng.standard_normal(2 * SAMPLES, "f4").tobytes()
    if suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
            for name, data in files.items():
                target.writestr(name, data)
        return path
    with tarfile.open(path, f"w:{suffix[1:]}") as target:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            target.addfile(entry, io.BytesIO(data))
    return path


def packets(folder, count):
    """A recording with a capture, a header and a lost sample for each packet."""
    captures = [
        {
            "core:sample_start": n * PACKET_SAMPLES,
            "core:global_index": n * (PACKET_SAMPLES + 1),
            "core:header_bytes": HEADER_BYTES,
        }
        for n in range(count)
    ]
    path = Path(folder, "packets.sigmf-meta")
    path.write_text(json.dumps({"global": GLOBAL, "captures": captures}))
    path.with_suffix(".sigmf-data").write_bytes(bytes(count * (8 * PACKET_SAMPLES + HEADER_BYTES)))
    return path


def cpu_seconds(path):
    """The least of three runs of opening and reading."""
    times = []
    for _ in range(3):
        start = time.process_time()
        for _ in open_recording([path]).pieces():
            pass
        times.append(time.process_time() - start)
    return min(times)


def main():
    logging.disable(logging.WARNING)
    print("| Recording | Grows from | CPU time | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            (f"`.sigmf{suffix}`", partial(archive, folder, suffix), 6, "antennas")
            for suffix in ("", ".gz", ".xz", ".zip")
        ]
        for name, make, size, unit in [
            *rows,
            ("Packets", partial(packets, folder), 20_000, "captures"),
        ]:
            small, large = (cpu_seconds(make(count)) for count in (size, 10 * size))
            sizes = f"{size:,} to {10 * size:,} {unit}"
            print(f"| {name} | {sizes} | {small:.3f} to {large:.3f} s | {large / small:.1f} |")


if __name__ == "__main__":
    main()
