import functools
import json

import numpy as np
import pytest

from jedadmm._cli import main

_WAVEFORMS = {
    "single-carrier": ["--data-len", 400],
    "ofdm": ["--subcarriers", 48, "--data-len", 14],
    "symbols": ["--waveform", "symbols", "--data-len", 1000],
}


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Gives the samples (time, 4) of two users at 1 MS/s, and their SigMF metadata."""

    @functools.cache
    def simulate(waveform, *flags):
        name = tmp_path_factory.mktemp("simulated") / "rec"
        usual = ["-K", 2, "-N", 4, "--frames", 24, "--snr-db", 25, "--seed", 1, "-q"]
        assert main(list(map(str, ["simulate", name, *usual, *_WAVEFORMS[waveform], *flags]))) == 0
        meta = json.loads(name.with_suffix(".sigmf-meta").read_text())
        del meta["global"]["core:sha512"]
        samples = np.fromfile(name.with_suffix(".sigmf-data"), np.complex64)
        return samples.reshape(-1, meta["global"]["core:num_channels"]), meta

    return lambda *flags: (simulate(*flags)[0].copy(), simulate(*flags)[1])


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Writes samples in the working folder: as SigMF with metadata, and else as .npy."""
    monkeypatch.chdir(tmp_path)

    def store(samples, meta=None, name="rec"):
        if meta is None:
            np.save(f"{name}.npy", samples.astype(np.complex64))
            return f"{name}.npy"
        samples.astype(np.complex64).tofile(f"{name}.sigmf-data")
        (tmp_path / f"{name}.sigmf-meta").write_text(json.dumps(meta))
        return f"{name}.sigmf-meta"

    return store
