"""Each stage of the kernel against its NumPy reference, both on the same values."""

import functools

import numpy as np
import pytest
from links import decoder_llrs, impaired

from jedadmm import ChannelModel, FrameFormat, Receiver, _kernel, simulate_frames
from jedadmm._receiver import native, reference, side_information
from jedadmm._receiver.detection import allocate, allocate_quality
from jedadmm._stages.channel import first_channel, refit_channel
from jedadmm._stages.demap import demap
from jedadmm._stages.equalize import equalize
from jedadmm._stages.noise import first_noise, refit_noise
from jedadmm._stages.phase import acquire, refine
from jedadmm._stages.phase_model import first_phase, turn
from jedadmm._stages.posterior import posterior
from jedadmm._stages.prior import first_site
from jedadmm._stages.search import first_marginals, search
from jedadmm._stages.values import Belief
from jedadmm._stages.whiten import whiten, whiten_samples

# antennas, SNR, the format, and what else the case has
CASES = {
    "plain": (6, 9, FrameFormat(5, 77), ()),
    "overloaded": (5, 18, FrameFormat(7, 50), ("told",)),
    "tracked": (7, 15, FrameFormat(3, 147, "16qam", pilot_len=5), ("phase", "gaps")),
    "ofdm": (8, 19, FrameFormat(2, 21, "16qam", subcarriers=3), ("phase", "distortion")),
    "prior": (6, 6, FrameFormat(6, 45, subcarriers=2), ("prior",)),
    "dense prior": (5, 25, FrameFormat(4, 35, "64qam"), ("prior", "phase")),
    "tracked 256qam": (4, 31, FrameFormat(3, 140, "256qam", subcarriers=2), ("phase", "gaps")),
    "bpsk": (5, 6, FrameFormat(9, 70, "bpsk"), ()),
    "tracked bpsk": (5, 5, FrameFormat(5, 70, "bpsk"), ("phase", "prior")),
}


def flat(values):
    return {
        f"{name}.{field}": array
        for name, value in values.items()
        if value is not None
        for field, array in value._asdict().items()
        if array is not None
    }


@functools.cache
def walk(case):
    """The reference's way through a frame, as (stage, first, inputs, outputs), and the job."""
    antennas, snr_db, fmt, has = CASES[case]
    sent = simulate_frames(fmt, ChannelModel(antennas, fmt.users), snr_db, 1, seed=4)
    times = np.arange(fmt.frame_len, dtype=float)
    times += ("gaps" in has) * 9.5 * (times // 41)
    centres = ("gaps" in has) * np.linspace(-0.03, 0.04, fmt.users)[:, None]
    drift = ("phase" in has) * np.linspace(-1, 1.2, fmt.users)[:, None] / times[-1]
    uneven = np.linspace(0.6, 1.6, antennas)[:, None]
    angle = (2 * np.pi * centres + drift) * times
    y = impaired(fmt, sent, angle, uneven, distortion=0.02 * ("distortion" in has))
    y = y.reshape(1, -1, *y.shape[-2:])

    frequency = centres.T if "gaps" in has else None
    prior = decoder_llrs(sent.bits, 1.5) if "prior" in has else None
    side = side_information.checked(fmt, sent.y.shape[:-2], times, frequency, prior)
    noise_var = sent.noise_var if "told" in has else None
    receiver = Receiver(fmt, noise_var=noise_var, track_phase="phase" in has, effort=3)
    _, _, settings, template, *_ = receiver._plan(antennas)
    out = allocate(fmt, sent.y.shape[:-2], antennas, settings.track_phase)
    job = native.job(template, y, side, out, allocate_quality(fmt, 1))

    own = (None if part is None else part[0] for part in side[1:])
    side = type(side)(side.times, *own)
    p = reference.pose(fmt, settings, y[0].astype(complex), side)
    steps, v = [], {"soft": None, "phase": first_phase(p) if settings.track_phase else None}

    def step(stage, first=False, **results):
        steps.append((stage, first, flat(v), flat(results)))
        v.update(results)

    p = turn(p, v["phase"]) if v["phase"] else p
    step("first_noise", noise=first_noise(p))
    step("first_channel", channel=first_channel(p, v["noise"]))
    step("first_site", site=first_site(p, v["noise"].variance))
    for first in True, False, False:
        step("whiten", white=whiten(p, v["channel"], v["noise"]))
        step("equalize", first, cavity=equalize(p, v["white"], v["channel"], v["site"], v["soft"]))
        if v["phase"]:
            cavity = v["cavity"]
            found = acquire(p, cavity.mean, cavity.variance, cavity.pilots, v["phase"], first)
            step("acquire", first, phase=found)
            p = turn(p, v["phase"])
        soft, site = posterior(p, v["cavity"], v["site"], first)
        step("posterior", first, soft=soft, site=site)
        step("refit_channel", channel=refit_channel(p, soft, v["noise"]))
        step("refit_noise", noise=refit_noise(p, v["channel"], soft, v["noise"], shared=True))
        if "distortion" in has and first:
            v["noise"] = v["noise"]._replace(distortion=np.zeros((fmt.users, 1)))
        if v["phase"]:
            refined = refine(p, v["cavity"].mean, v["cavity"].variance, soft.mean, v["phase"])
            steps.append(("refine", False, flat(v), flat({"phase": refined})))

    b = Belief(*(v[name] for name in Belief._fields))
    even = whiten_samples(p, b).belief
    steps.append(
        ("whiten_samples", False, flat(v), flat({"channel": even.channel, "noise": even.noise}))
    )
    v.update(white=whiten(p, b.channel, b.noise), marginals=first_marginals(p, b, settings.budget))
    active = np.ones(len(p.yd), bool)
    marginals, soft, changed = search(p, v["white"], b, v["marginals"], settings.budget, active)
    assert np.abs(soft.mean - b.soft.mean).max() > 0.03 * p.spacing
    # The kernel measures the errors only where the channel will be fitted again.
    soft = soft if changed.all() else soft._replace(spread=None, absorbed=None)
    step("search", marginals=marginals, soft=soft)
    step("demap")
    return steps, job, out, demap(fmt._constellation, marginals.costs, side.prior)


def assert_close(found, expected, name):
    found = found.view(np.complex64) if np.iscomplexobj(expected) else found
    found = found.reshape(expected.shape)
    if name == "marginals.costs":  # as probabilities, since the least are rounding errors
        found, expected = (np.exp(-each) for each in (found, expected))
    searched = name.startswith(("marginals", "soft"))  # a tie may prune another path
    limit = (2e-3 if searched else 2e-4) * np.linalg.norm(expected) + 1e-5
    assert np.linalg.norm(found - expected) <= limit, name


STAGES = "first_noise first_channel first_site whiten equalize posterior refit_channel refit_noise"
EVERY = [
    (case, stage)
    for case, (*_, has) in CASES.items()
    for stage in [
        *STAGES.split(),
        "whiten_samples",
        "search",
        *["acquire", "refine"] * ("phase" in has),
    ]
]


@pytest.mark.parametrize(("case", "stage"), EVERY)
def test_a_stage_agrees_with_its_reference(case, stage):
    steps, job, *_ = walk(case)
    chosen = [step[1:] for step in steps if step[0] == stage]
    assert chosen
    for first, inputs, outputs in chosen:
        for instruction_set in _kernel.instruction_sets():
            found = _kernel.probe(job, instruction_set, stage, first, inputs)
            for name, expected in outputs.items():
                if name != "cavity.pilots" or job.track_phase:
                    assert_close(found[name], expected, name)


@pytest.mark.parametrize("case", CASES)
def test_demapping_agrees_with_its_reference(case):
    steps, job, out, expected = walk(case)
    for instruction_set in _kernel.instruction_sets():
        out.llr.fill(np.nan)
        _kernel.probe(job, instruction_set, "demap", False, steps[-1][2])
        np.testing.assert_allclose(out.llr.reshape(expected.shape), expected, atol=1e-4)


def test_a_wrong_stage_or_value_is_refused():
    job = walk("plain")[1]
    with pytest.raises(ValueError, match="no stage 'acquire'"):
        _kernel.probe(job, "baseline", "acquire", True, {})
    with pytest.raises(ValueError, match=r"noise\.weight must have 6 numbers"):
        _kernel.probe(job, "baseline", "whiten", True, {"noise.weight": np.ones(7)})
