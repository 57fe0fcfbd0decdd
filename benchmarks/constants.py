"""Checks the fitted constants of `auto`, by varying each in turn.

    ./run python benchmarks/constants.py [NAME ...]

For a lower and a higher value, it prints two ratios to the present value's results, each as the
geometric mean over the links and for the link that changes most: the bit errors, and the
cross-entropy of the LLRs, which also rises where they are too sure or too timid. A constant is
well set if no mean is much under 1, or if what it would gain costs time.
Those of channels that vary are tried on links of their own. All together take about a quarter of an
hour on an idle machine.
"""

import argparse
import time
from unittest import mock

import numpy as np

import jedadmm
from jedadmm._signal.channels import complex_normal
from jedadmm._stages import constants
from jedadmm._sweeps.tables import markdown_table
from jedadmm._varying import constants as varying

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

# For channels that vary: the format, antennas, SNR, frames, and the channel's arguments.
_TDL = {"delay_profile": "tdl-c", "delay_spread": 0.864, "doppler": 0.0143}
_COMB = jedadmm.ResourceGrid.comb
VARYING_LINKS = {
    "grid": (_COMB(4, modulation="16qam"), 8, 14, 6, _TDL),
    "one pilot symbol": (_COMB(2, 96, 14, [2], "16qam"), 4, 15, 12, _TDL | {"doppler": 0.0036}),
    "8×8 grid": (_COMB(8), 8, 10, 3, _TDL),
    "grid interferer": (_COMB(2), 4, 12, 3, _TDL | {"interferers": jedadmm.Interferer(10)}),
    "tracked": (jedadmm.FrameFormat(4), 8, 8, 60, {"doppler": 2e-3}),
    "tracked 16-QAM": (jedadmm.FrameFormat(4, modulation="16qam"), 4, 24, 20, {"doppler": 4e-4}),
    "tracked 16×16": (jedadmm.FrameFormat(16), 16, 11, 6, {"doppler": 6e-4}),
}


def fitted_names():
    """Those after the limits and before JED-U-ADMM's."""
    names = [name for name in vars(constants) if name.isupper() and not name.startswith("NETWORK")]
    more = [name for name, value in vars(varying).items() if isinstance(value, int | float)]
    return names[names.index("EP_DAMPING") :] + more[more.index("BASIS_FLOOR") :]


def is_of_varying(name):
    names = list(vars(constants))
    return (
        name not in names
        or name in names[names.index("SURE_ELEMENT") : names.index("DOUBTFUL_LLR")]
    )


def varying_frames(fmt, antennas, snr_db, count, channel):
    model = jedadmm.ChannelModel(antennas, fmt.users)
    sent = jedadmm.simulate_frames(fmt, model, snr_db, count, **channel)
    return fmt, sent.y, sent.bits, {"track_channel": True}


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
    return fmt, sent.channel @ x + noise, bits, {"track_phase": impairment == "drift"}


def measure(links):
    """The errors, the cross-entropy and the CPU time of each link."""
    results = []
    for fmt, y, bits, options in links:
        start = time.thread_time()
        found = jedadmm.Receiver(fmt, **options).detect(y)
        seconds = time.thread_time() - start
        entropy = np.logaddexp(0, np.where(bits, -found.llr, found.llr)).sum()
        results.append((np.sum(found.bits != bits) + 1, entropy, seconds))
    return np.transpose(results)


def alternatives(value):
    """A lower and a higher value. A share moves in its odds, and so stays under 1."""
    if isinstance(value, int):
        return max(value // 2, 1), 2 * value
    if 0.25 < value < 1:
        return [factor * value / (1 - value + factor * value) for factor in (0.5, 2)]
    return value / 1.5, value * 1.5


def summary(ratios, labels):
    most = np.abs(np.log(ratios)).argmax()
    return f"{np.exp(np.log(ratios).mean()):.3f} ({list(labels)[most]}: {ratios[most]:.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="(all that were fitted)")
    names = parser.parse_args().names or fitted_names()
    if unknown := set(names) - set(fitted_names()):
        parser.error(f"not a fitted constant: {', '.join(sorted(unknown))}")
    rows = []
    for kind, table, make in (False, LINKS, frames), (True, VARYING_LINKS, varying_frames):
        if not (chosen := [name for name in names if is_of_varying(name) == kind]):
            continue
        links = [make(*link) for link in table.values()]
        present = measure(links)
        for name in chosen:
            module = constants if hasattr(constants, name) else varying
            for value in alternatives(getattr(module, name)):
                with mock.patch.object(module, name, value):
                    errors, entropy, seconds = measure(links) / present
                label = f"{name} = {value:.3g}, not {getattr(module, name):g}"
                slower = f"{np.exp(np.log(seconds).mean()):.2f}"
                rows.append([label, summary(errors, table), summary(entropy, table), slower])
    print(markdown_table(["Constant", "Errors", "Cross-entropy", "Time"], rows))


if __name__ == "__main__":
    main()
