"""Checks the fitted constants of `auto`, by varying each in turn.

    ./run python benchmarks/constants.py [NAME ...]

For a lower and a higher value, it prints two ratios to the present value's results, each as the
geometric mean over the links and for the link that changes most: the bit errors, and the
cross-entropy of the LLRs, which also rises where they are too sure or too timid. A constant is
well set if no mean is much under 1, or if what it would gain costs time.
It takes about five minutes on an idle machine.
"""

import argparse
import time
from pathlib import Path
from unittest import mock

import numpy as np

import jedadmm
from jedadmm._signal.channels import complex_normal
from jedadmm._stages import constants
from jedadmm._sweeps.tables import markdown_table

# name: antennas, users, SNR, frames, the format's other arguments, and an impairment
LINKS = {
    "4×4": (4, 4, 13, 150, {}, None),
    "16×16": (16, 16, 10, 12, {}, None),
    "12×16": (12, 16, 14, 8, {}, None),
    "short": (16, 16, 11, 80, {"data_len": 32}, None),
    "very short": (16, 16, 12, 150, {"data_len": 6}, None),
    "faint": (128, 2, -15, 10, {}, None),
    "16-QAM": (16, 16, 18, 6, {"modulation": "16qam"}, None),
    "64-QAM": (4, 4, 30, 100, {"modulation": "64qam"}, None),
    "BPSK": (8, 12, 8, 20, {"modulation": "bpsk"}, None),
    "no tree": (56, 56, 9.5, 2, {}, None),
    "OFDM": (4, 2, 17, 12, {"modulation": "16qam", "data_len": 12, "subcarriers": 96}, "antennas"),
    "antennas": (8, 4, 7, 60, {}, "antennas"),
    "distortion": (8, 2, 26, 60, {"modulation": "16qam"}, "distortion"),
    "alike": (8, 4, 8, 60, {}, "alike"),
    "interferers": (8, 4, 12, 40, {}, "interferers"),
    "OFDM interferer": (8, 4, 8, 3, {"data_len": 24, "subcarriers": 48}, "wide band"),
    "coded": (8, 8, 4.5, 20, {"code_rate": 1 / 2}, None),
    "drift": (8, 4, 7, 80, {"data_len": 200}, "drift"),
    "drift, 16-QAM": (8, 4, 15, 100, {"modulation": "16qam", "data_len": 100}, "drift"),
    "drift, 256-QAM": (8, 4, 28, 40, {"modulation": "256qam", "data_len": 300}, "drift"),
}


def fitted_names():
    """Those after the limits and before JED-U-ADMM's."""
    names = [name for name in vars(constants) if name.isupper() and not name.startswith("NETWORK")]
    return names[names.index("EP_DAMPING") :]


def frames(antennas, users, snr_db, count, options, impairment):
    fmt, rng = jedadmm.FrameFormat(users, **options), np.random.default_rng(1)
    sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(antennas, users), snr_db, count)
    bits, noise = sent.bits.copy(), sent.y - sent.channel @ fmt.frame(sent.symbols)
    if impairment == "alike":
        bits[:, 1] = bits[:, 0]
    x = fmt.frame(fmt.modulate(bits))
    if impairment == "antennas":
        noise *= np.geomspace(0.6, 1.7, antennas)[:, None]
    if impairment in ("interferers", "wide band"):
        sources = 3 if impairment == "interferers" else 1
        lead = (count, 1) if fmt.subcarriers else (count,)  # one channel for all subcarriers
        signal = complex_normal(rng, (*x.shape[:-2], sources, fmt.frame_len))
        noise += 2 * complex_normal(rng, (*lead, antennas, sources)) @ signal
    if impairment == "distortion":
        x += 0.15 * complex_normal(rng, x.shape)
    if impairment == "drift":
        drift = rng.uniform(-4, 4, (count, users, 1)) * (rng.random((count, 1, 1)) < 0.7)
        steps = (drift + rng.normal(0, 1, x.shape) * 2 / fmt.bits_per_symbol) / fmt.frame_len
        x = x * np.exp(1j * steps.cumsum(-1))
    return fmt, sent.channel @ x + noise, bits, impairment == "drift"


def measure(links):
    """The errors, the cross-entropy and the CPU time of each link."""
    results = []
    for fmt, y, bits, track_phase in links:
        start = time.thread_time()
        found = jedadmm.Receiver(fmt, track_phase=track_phase).detect(y)
        seconds = time.thread_time() - start
        entropy = np.logaddexp(0, np.where(bits, -found.llr, found.llr)).sum()
        results.append((np.sum(found.bits != bits) + 1, entropy, seconds))
    return np.transpose(results)


def alternatives(name):
    """A lower and a higher value. A share moves in its odds, and so stays under 1."""
    value = getattr(constants, name)
    if isinstance(value, int):
        return max(value // 2, 1), 2 * value
    if 0.25 < value < 1:
        return [factor * value / (1 - value + factor * value) for factor in (0.5, 2)]
    return value / 1.5, value * 1.5


def summary(ratios):
    most = np.abs(np.log(ratios)).argmax()
    return f"{np.exp(np.log(ratios).mean()):.3f} ({list(LINKS)[most]}: {ratios[most]:.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="(all that were fitted)")
    names = parser.parse_args().names or fitted_names()
    if unknown := set(names) - set(fitted_names()):
        parser.error(f"not fitted in {Path(constants.__file__).name}: {', '.join(sorted(unknown))}")
    links = [frames(*link) for link in LINKS.values()]
    present, rows = measure(links), []
    for name in names:
        for value in alternatives(name):
            with mock.patch.object(constants, name, value):
                errors, entropy, seconds = measure(links) / present
            label = f"{name} = {value:.3g}, not {getattr(constants, name):g}"
            rows.append(
                [label, summary(errors), summary(entropy), f"{np.exp(np.log(seconds).mean()):.2f}"]
            )
    print(markdown_table(["Constant", "Errors", "Cross-entropy", "Time"], rows))


if __name__ == "__main__":
    main()
