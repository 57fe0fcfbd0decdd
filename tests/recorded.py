"""The recording "rec" that tests/recordings starts from, and what `decode` makes of it."""

import json
from pathlib import Path

import numpy as np
import sigmf

from jedadmm._recordings.opening import Options, open_recording

FORMAT = ["-K", 2, "--data-len", 100]
FRAME_BITS = 200


def samples():
    return np.fromfile("rec.sigmf-data", np.complex64).reshape(-1, 4)


def metadata(**changes):
    """The recording's metadata without its checksum; "__" in a name stands for ":"."""
    document = json.loads(Path("rec.sigmf-meta").read_text())
    fields = {**document["global"], "core:sha512": None}
    fields.update({name.replace("__", ":"): value for name, value in changes.items()})
    return {**document, "global": {k: v for k, v in fields.items() if v is not None}}


def save(name, data, **changes):
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata(**changes)))
    data.tofile(f"{name}.sigmf-data")


def save_collection(name="all"):
    for antenna, column in enumerate(samples().T):
        save(f"ch{antenna}", column, core__num_channels=1)
    collection = sigmf.SigMFCollection([f"ch{antenna}.sigmf-meta" for antenna in range(4)])
    collection.tofile(name)


def save_raw():
    for antenna, column in enumerate(samples().T):
        column.tofile(f"antenna {antenna}.bin")
    return sorted(Path().glob("*.bin"))


def assert_decoded(folder="out", sent="rec-sent", frames=None):
    for file in Path(sent).iterdir():
        expected = file.read_bytes()[: frames and frames * FRAME_BITS]
        assert Path(folder, file.name).read_bytes() == expected


def report(folder="out"):
    return [json.loads(line) for line in Path(folder, "report.jsonl").read_text().splitlines()]


def read(*paths, **options):
    """All the samples (time, N) of the recording in `paths`."""
    recording = open_recording(list(map(Path, paths)), Options(**options))
    return np.concatenate(list(recording.pieces()))
