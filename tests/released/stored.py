"""Making a small file of each format that users store. The model file is in tests/network."""

import contextlib
import os
import shutil
from pathlib import Path

import numpy as np
from companion import DEFINITIONS, Canvas, platform
from flowgraphs import run, sink, source

from gnuradio import gr, jedadmm
from jedadmm._cli import main

# Every release's folder is read with these settings: add to them, but change none.
SWEEP = "ber -N4 -K2 --data-len=64 --algorithms lmmse auto --snr-db 2 6 --known-noise"
SWEEP += " --errors=1000000 --max-frames=1200 --workers=1 -q"
_ON_AIR = "--frequency-offset=0.002 --delay=7.5 --gap=40"
RECORDINGS = {
    "single-carrier": f"--data-len=64 --modulation=16qam {_ON_AIR}",
    "ofdm": f"--data-len=8 --subcarriers=48 {_ON_AIR}",
    "symbols": "--data-len=64 --waveform=symbols",
}
RECORDINGS_SINCE_1_1 = {
    "coded": f"--data-len=256 --code-rate=1/2 {_ON_AIR}",
    "grid": f"--pilot-symbols 1 4 --symbols=6 --subcarriers=48 --code-rate=3/4 {_ON_AIR}",
    "packets": "--waveform=packets --payload-len=20-40",
}
TRANSMITTERS = {
    "single_carrier_transmitter": {"data_len": 32},
    "ofdm_transmitter": {"data_len": 2, "subcarriers": 48},
}


@contextlib.contextmanager
def inside(folder):
    """Work in `folder`."""
    before = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def command(text):
    """Run `jedadmm`, which must succeed."""
    assert main(text.split()) == 0


def bursts(name):
    """(users, samples): two frames as that block puts them on the air."""
    fmt = jedadmm.FrameFormat(users=2, **TRANSMITTERS[name])
    count = 2 * (fmt.subcarriers or 1) * fmt.data_len * fmt.bits_per_symbol
    bits = np.random.RandomState(0).randint(0, 2, (fmt.users, count)).astype(np.uint8)
    top_block, transmitter = gr.top_block(), getattr(jedadmm, name)(fmt)
    sinks = [sink(np.complex64) for _ in bits]
    for user, row in enumerate(bits):
        top_block.connect(source(row), (transmitter, user), sinks[user])
    run(top_block)
    return np.array([block.data() for block in sinks], np.complex64)


def make_all(folder):
    """Fill a new folder."""
    folder.mkdir()
    with inside(folder):
        _make_sweeps()
        for name, flags in (RECORDINGS | RECORDINGS_SINCE_1_1).items():
            command(f"simulate {name} -K2 -N4 --frames=3 --snr-db=30 --datatype=ci8 {flags} -q")
            command(f"decode {name} -q")
            Path(f"{name}-decoded/report.jsonl").rename(f"{name}-report.jsonl")
            shutil.rmtree(f"{name}-decoded")
        for name in TRANSMITTERS:
            np.save(name, bursts(name))
    _make_flowgraph(folder / "every_block.grc")


def _make_sweeps():
    """Without -o, since the folder's name is how such a sweep finds its counts again."""
    Path("finished").mkdir()
    with inside("finished"):
        command(SWEEP)
    [results] = Path("finished").iterdir()
    (results / "ber.png").unlink()
    lines = (results / "counts.jsonl").read_bytes().splitlines(keepends=True)
    interrupted = Path("interrupted", results.name)
    interrupted.mkdir(parents=True)
    # As a kill leaves it: the settings, two batches and part of a third.
    (interrupted / "counts.jsonl").write_bytes(b"".join(lines[:3]) + lines[3][:40])


def _make_flowgraph(path):
    """Every block with its defaults, saved by GRC, which writes out each parameter."""
    canvas = Canvas()
    for definition in DEFINITIONS:
        canvas.terminate(canvas.add(definition.name.removesuffix(".block.yml")))
    assert canvas.errors() == []
    platform().save_flow_graph(str(path), canvas.graph)
