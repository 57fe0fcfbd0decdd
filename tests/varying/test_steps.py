"""Each step of each of the kernel's variants against NumPy's, on the arguments of real frames."""

import copy

import numpy as np
import pytest
from grids import FAST, scattered, send
from hypothesis import given, settings
from hypothesis import strategies as st

from jedadmm import FrameFormat, Interferer, Receiver, ResourceGrid, _kernel
from jedadmm._varying.native import NativeSteps
from jedadmm._varying.numpy_steps import NumpySteps

# name: the format, the antennas, the SNR, the channel, and the receiver's options
LINKS = {
    "comb": (ResourceGrid.comb(3, 30, 7, [1, 5], "16qam"), 5, 15, FAST, {}),
    "scattered": (scattered(2, 40, modulation="bpsk"), 2, 6, FAST, {"track_phase": True}),
    "coded": (ResourceGrid.comb(4, 24, 8, [1, 6], code_rate=0.5), 4, 3, FAST, {"effort": 1}),
    "interferer": (ResourceGrid.comb(2, 32), 5, 6, FAST | {"interferers": Interferer(20)}, {}),
    "tracked": (FrameFormat(3, 130), 5, 9, {"doppler": 5e-3}, {"track_channel": True}),
    "many": (
        FrameFormat(9, 140, "bpsk", pilot_len=20),
        10,
        8,
        {"doppler": 3e-3},
        {"track_channel": True},
    ),
}


def recorded_calls(monkeypatch, name):
    """The first call of each kind that a frame makes, with copies of its arguments."""
    fmt, antennas, snr_db, channel, options = LINKS[name]
    calls = {}

    def recording(step):
        method = getattr(NativeSteps, step)

        def call(self, t, *arguments):
            run, coloured = arguments[-1], step != "kalman" and arguments[2] is not None
            mode = (run.steps > 0, run.paths) if step == "detect" else getattr(run, "learning", 0)
            kind = step, mode, coloured, t.interferers, t.prior is None
            calls.setdefault(kind, copy.deepcopy((t, *arguments)))
            return method(self, t, *arguments)

        return call

    frequency = np.full((1, fmt.users), 0.003) if options.get("track_phase") else None
    with monkeypatch.context() as patch:
        for step in ("detect", "fit", "kalman"):
            patch.setattr(NativeSteps, step, recording(step))
        y = send(fmt, antennas, snr_db, 1, seed=2, **channel).y
        Receiver(fmt, backend="native", **options)._detect(y, frequency=frequency)
    return calls


def outcome(steps, step, arguments):
    """All that a step returns or changes, by name."""
    t, *_ = arguments = copy.deepcopy(arguments)
    result = getattr(steps, step)(*arguments)
    if step == "kalman":
        return {"mean": t.mean, "noise": arguments[-2], "doppler": arguments[-1]}
    h, run, data = arguments[2], arguments[4], t.data[:, None] > 0
    if step == "fit":
        return {"coefficients": h.coefficients, **run.spectra._asdict(), **result._asdict()}
    values = {"mean": t.mean, "variance": t.variance, **result._asdict()}
    for name, array in run.decisions._asdict().items() if run.decisions else ():
        values[name] = array[:, : array.shape[1] - t.interferers].T * data.T
    return {name: array for name, array in values.items() if array is not None}


@pytest.mark.parametrize("name", LINKS)
def test_the_kernel_agrees_with_its_reference(monkeypatch, name):
    constellation, calls = LINKS[name][0]._constellation, recorded_calls(monkeypatch, name)
    wanted = {
        "tracked": lambda step, *_: step == "kalman",
        "many": lambda step, *_: step == "kalman",
        "interferer": lambda *kind: kind[3] > 0,
        "coded": lambda *kind: not kind[4],
    }
    assert any(wanted.get(name, lambda *_: True)(*kind) for kind in calls)
    for kind, arguments in calls.items():
        expected = outcome(NumpySteps(constellation), kind[0], arguments)
        for variant in _kernel.instruction_sets():
            found = outcome(NativeSteps(constellation, variant, 2), kind[0], arguments)
            for key, array in expected.items():
                error = np.linalg.norm(found[key] - array) / (np.linalg.norm(array) + 1e-3)
                assert error < 0.02, (kind, variant, key, error)


def test_the_backends_make_the_same_decisions():
    fmt, antennas, snr_db, channel, _ = LINKS["comb"]
    y = send(fmt, antennas, snr_db, 2, **channel).y
    native, reference = (Receiver(fmt, backend=name).detect(y) for name in ("native", "numpy"))
    assert np.mean(native.bits != reference.bits) < 1e-3
    np.testing.assert_allclose(native.noise_var, reference.noise_var, rtol=0.05)


def test_arrays_that_do_not_fit_never_reach_the_kernel(monkeypatch):
    calls, fmt = recorded_calls(monkeypatch, "comb"), LINKS["comb"][0]
    steps = NativeSteps(fmt._constellation, "baseline", 1)
    t, chosen, *rest = next(arguments for kind, arguments in calls.items() if kind[0] == "fit")
    with pytest.raises(ValueError, match="chosen"):
        steps.fit(t, chosen + 1, *rest)
    t.weight = t.weight[..., :-16]
    with pytest.raises(ValueError, match="weight"):
        steps.fit(t, chosen, *rest)


@settings(max_examples=40)
@given(
    users=st.integers(1, 5),
    antennas=st.integers(1, 6),
    carriers=st.sampled_from([5, 12, 17, 150]),
    symbols=st.sampled_from([2, 3, 14, 40]),
    modulation=st.sampled_from(["bpsk", "qpsk", "64qam"]),
    on_grid=st.booleans(),
    kind=st.sampled_from(["clean", "noisy", "noise", "constant", "spike", "one antenna"]),
    noise_var=st.sampled_from([None, 0, 1e6]),
)
def test_any_input_gives_finite_results(
    users, antennas, carriers, symbols, modulation, on_grid, kind, noise_var
):
    fmt = FrameFormat(users, symbols * carriers // 10, modulation, subcarriers=None)
    if on_grid:
        fmt = ResourceGrid.comb(users, carriers, symbols, [symbols // 2], modulation)
    snr_db = {"clean": 300, "noise": -60}.get(kind, 8)
    y = send(fmt, antennas, snr_db, 2, doppler=0.3 / fmt.frame_len).y
    y = {"constant": np.ones_like(y), "one antenna": y * (np.arange(antennas) == 0)[:, None]}.get(
        kind, y
    )
    y[..., 0, -1] *= 1e6 if kind == "spike" else 1
    receiver = Receiver(fmt, noise_var=noise_var, track_phase=True, track_channel=True)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        found = receiver.detect(y)
    assert found.valid.all()
    for name, array in vars(found).items():
        assert array is None or np.isfinite(array).all(), name
    assert np.array_equal(found.symbols, fmt.modulate(found.llr > 0))
