"""The nine experiments: the curves of each figure, and what the paper says of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from jedadmm._paper.claims import Claim, Gain, Rate, Ratio
from jedadmm._paper.curves import Curve, Link

_SMALL, _SQUARE, _TALL, _WIDE = Link(16, 16), Link(32, 32), Link(32, 16), Link(64, 80)


@dataclass(frozen=True)
class Experiment:
    """A figure of one or more panels, the claims about it, and any networks' stated sizes."""

    title: str
    panels: Sequence[Sequence[Curve]]
    claims: Sequence[Claim]
    parameters: Mapping[Curve, int] = field(default_factory=dict)


def _correlated(link: Link, coefficient: float) -> Link:
    return replace(link, rx_correlation=coefficient)


def _penalty() -> Experiment:
    runs = ((_SQUARE, 20), (_TALL, 100), (_WIDE, 20))
    return Experiment(
        "The penalty ρ",
        [[link.am(n), link.admm(n, 4), link.admm(n)] for link, n in runs],
        [
            Rate(_SQUARE.admm(20, 4), 20, 1e-2),
            Rate(_SQUARE.admm(20), 20, 2e-3),
            Gain(_SQUARE.admm(20), _SQUARE.am(20), 3, ber=1e-2),
            Gain(_TALL.admm(100, 4), _TALL.am(100), 0, snr_db=12),
            Gain(_TALL.admm(100), _TALL.am(100), 0.5, snr_db=12),
            Rate(_WIDE.am(20), 24, 2e-2),
            Ratio(_WIDE.am(20), _WIDE.admm(20), 24, 10),
            Ratio(_WIDE.am(20), _WIDE.admm(20, 4), 24, 1),
        ],
    )


def _iterations() -> Experiment:
    links, counts = (_SMALL, _SQUARE), (10, 20, 50)
    return Experiment(
        "The number of iterations",
        [[curve for n in counts for curve in (link.am(n), link.admm(n, 4))] for link in links],
        [
            Rate(_SMALL.am(50), 20, 1e-2),
            Rate(_SMALL.admm(50, 4), 20, 1e-3),
            *(Ratio(link.am(50), link.admm(10, 4), 20, 1, above=True) for link in links),
            Ratio(_SQUARE.admm(20, 4), _SMALL.admm(20, 4), 20, 1, above=True),
        ],
    )


def _correlation() -> Experiment:
    pairs = [[_correlated(link, c) for c in (0.9, 0.5)] for link in (_SMALL, _SQUARE)]
    mild = pairs[0][1]
    claims: list[Claim] = [Rate(mild.admm(20), 20, 1e-3), Rate(mild.am(20), 20, 1e-2)]
    for strong, weak in pairs:
        claims += [
            Ratio(weak.am(20), weak.admm(20), 20, 10),
            Ratio(strong.am(20), strong.admm(20), 20, 1, above=True),
            Ratio(strong.admm(20), weak.admm(20), 20, 10),
            Ratio(strong.am(20), weak.am(20), 20, 10),
        ]
    panels = [[c for link in pair for c in (link.am(20), link.admm(20))] for pair in pairs]
    return Experiment("Correlation at the receiver", panels, claims)


def _sharing() -> Experiment:
    shared, unshared = _SMALL.unfolded(10), _SMALL.unfolded(10, "unshared")
    claims = [Gain(unshared, shared, 0, snr_db=snr_db) for snr_db in (12, 16)]
    return Experiment("Shared parameters", [[shared, unshared]], claims, {shared: 14, unshared: 40})


def _layers() -> Experiment:
    five, ten, fifteen, twenty = curves = [_SMALL.unfolded(n) for n in (5, 10, 15, 20)]
    return Experiment(
        "The number of layers",
        [curves],
        [
            Gain(ten, five, 0, ber=1e-3, above=True),
            Gain(fifteen, ten, 0, ber=1e-3, above=True),
            Gain(twenty, fifteen, 0, ber=1e-3),
        ],
    )


def _unfolding() -> Experiment:
    return Experiment(
        "Unfolding, N = K",
        [[link.admm(20), link.unfolded(5), link.unfolded(10)] for link in (_SMALL, _SQUARE)],
        [
            Gain(_SMALL.unfolded(10), _SMALL.admm(20), 2.9, ber=1e-2),
            Gain(_SQUARE.unfolded(10), _SQUARE.admm(20), 4, ber=1e-2),
            Rate(_SMALL.unfolded(10), 16, 1e-3),
            Rate(_SMALL.admm(20), 16, 1e-2),
            Gain(_SMALL.unfolded(5), _SMALL.admm(20), 0, ber=1e-2),
            Gain(_SQUARE.unfolded(5), _SQUARE.admm(20), 2, snr_db=16, above=True),
        ],
    )


def _loading() -> Experiment:
    return Experiment(
        "Unfolding, N > K and N < K",
        [[_TALL.admm(100), _TALL.unfolded(10)], [_WIDE.admm(20), _WIDE.unfolded(10)]],
        [
            Gain(_TALL.unfolded(10), _TALL.admm(100), 1, snr_db=12),
            Gain(_WIDE.unfolded(10), _WIDE.admm(20), 2, snr_db=20),
            Rate(_WIDE.admm(20), 22, 1e-2),
            Rate(_WIDE.unfolded(10), 22, 1e-3, below=True),
        ],
    )


def _unfolding_with_correlation() -> Experiment:
    """The paper's second panel is 32 × 16 in its caption and 32 × 32 in its text.

    It sees a gain there at any SNR above 10 dB, so that is judged at the next point.
    """
    panels, claims = [], []
    for size, layers, snr_db in ((_SMALL, 5, 18), (_TALL, 10, 12), (_SQUARE, 10, 12)):
        links = [_correlated(size, coefficient) for coefficient in (0.9, 0.5, 0.1)]
        panels.append([c for link in links for c in (link.admm(20), link.unfolded(layers))])
        for link in reversed(links):
            better = size != _SMALL or link.rx_correlation == 0.1
            claims.append(Ratio(link.admm(20), link.unfolded(layers), snr_db, 1, above=better))
    return Experiment("Unfolding with correlation", panels, claims)


def _antennas() -> Experiment:
    """The paper does not say to which of its two algorithms the figures belong."""
    links = [Link(antennas, 16) for antennas in (8, 16, 32, 48, 64)]
    panels = [[link.admm(20) for link in links], [link.unfolded(10) for link in links]]
    claims = [Rate(panel[i], 14, ber) for panel in panels for i, ber in ((1, 1e-2), (2, 1e-5))]
    return Experiment("The number of antennas, K = 16", panels, claims)


EXPERIMENTS = {
    1: _penalty(),
    2: _iterations(),
    3: _correlation(),
    4: _sharing(),
    5: _layers(),
    6: _unfolding(),
    7: _loading(),
    8: _unfolding_with_correlation(),
    9: _antennas(),
}
