"""The tapped delay lines and Doppler against theory: in frames, on subcarriers and on samples."""

import numpy as np
import pytest

from jedadmm import ChannelModel, FrameFormat, Interferer, ResourceGrid, simulate_frames
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.channels import complex_normal
from jedadmm._signal.tdl import DELAY_PROFILES, scaled_profile

QUIET = 200  # dB
ONE = ResourceGrid.comb(1, 24, 10, (0,))
TWO = ResourceGrid.comb(2, 24, 10, (1, 7))
MOVING = {"delay_profile": "tdl-c", "delay_spread": 1.5, "doppler": 0.06}


def j0(x):
    return np.cos(np.multiply.outer(x, np.sin(np.linspace(0, np.pi, 400, endpoint=False)))).mean(-1)


def theory(frequencies, times, delay_profile=None, delay_spread=None, doppler=0):
    """E H(f, t) H*(0, 0), for frequencies in cycles per sample."""
    delays, amplitudes = scaled_profile(delay_profile, delay_spread) or (np.zeros(1), np.ones(1))
    across = np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ amplitudes**2
    return np.outer(across / (amplitudes**2).sum(), j0(2 * np.pi * doppler * np.asarray(times)))


def correlation(h):
    """Of channels (draws, frequencies, times) with their first element."""
    return np.mean(h * h[:, :1, :1].conj(), axis=0)


@pytest.mark.parametrize(
    ("name", "taps", "last"), [("tdl-a", 23, 9.6586), ("tdl-b", 23, 4.7834), ("tdl-c", 24, 8.6523)]
)
def test_each_table_has_the_spread_that_is_asked_for(name, taps, last):
    delays, amplitudes = scaled_profile(name, 2)
    centre = np.average(delays, weights=amplitudes**2)
    assert np.average((delays - centre) ** 2, weights=amplitudes**2) == pytest.approx(4, rel=1e-3)
    assert (len(delays), delays[-1]) == (taps, 2 * last)


@pytest.mark.parametrize(
    ("fmt", "fading"),
    [
        *((ONE, {**MOVING, "delay_profile": name}) for name in DELAY_PROFILES),
        (ONE, {"doppler": 0.1}),
        (FrameFormat(1, 9, subcarriers=24), MOVING),
        (FrameFormat(1, 199), {"doppler": 0.01}),
    ],
)
def test_frames_have_the_correlation_of_the_profile_and_of_jakes(fmt, fading):
    sent = simulate_frames(fmt, ChannelModel(8, 1), QUIET, 400, **fading)
    carriers = fmt.subcarriers or 1
    h = (sent.y / fmt.frame(sent.symbols)).reshape(400, carriers, 8, -1)
    assert np.allclose(h[..., 0], sent.channel.reshape(400, carriers, 8), atol=1e-4)
    found = correlation(h.swapaxes(1, 2).reshape(3200, carriers, -1))
    expected = theory(np.arange(carriers) / carriers, range(fmt.frame_len), **fading)
    assert np.abs(found - expected).max() < 0.06  # 3.4 deviations


@pytest.mark.parametrize("model", ["rayleigh", "rician"])
def test_entries_have_a_power_of_one_over_the_users_and_keep_their_correlation(model):
    channel = ChannelModel(4, 2, model, rx_correlation=0.7, user_power_db=[0, -6])
    h = simulate_frames(TWO, channel, QUIET, 500, **MOVING).channel
    assert np.mean(abs(h) ** 2, (0, 1, 2)) == pytest.approx([1 / 2, 10**-0.6 / 2], rel=0.05)
    if model == "rayleigh":
        assert 2 * np.mean(h[..., 0, 0] * h[..., 1, 0].conj()) == pytest.approx(0.7, abs=0.06)
    else:  # four fifths of the power are the same on every subcarrier
        across = 2 * np.mean(h[:, 12, :, 0] * h[:, 0, :, 0].conj())
        assert across == pytest.approx(0.8 + 0.2 * theory([0.5], [0], **MOVING)[0, 0], abs=0.04)


def test_a_grid_is_flat_and_still_by_default_and_so_is_its_interferer():
    sent = simulate_frames(TWO, ChannelModel(4, 2), QUIET, 3, interferers=Interferer(5))
    assert sent.bits.shape == (3, 2, 2 * TWO.data_elements)
    for h in (sent.channel, sent.interferer_channel):
        assert np.allclose(h, h[:, :1])
        assert not np.allclose(h[0], h[1])
    expected = sent.channel @ TWO.frame(sent.symbols)
    assert np.allclose(
        sent.y, expected + sent.interferer_channel @ sent.interferer_signal, atol=1e-5
    )


def test_an_interferer_fades_like_the_users_and_leaves_their_draws_alone():
    link = ONE, ChannelModel(8, 1), 10, 400
    alone = simulate_frames(*link, **MOVING)
    beside = simulate_frames(*link, interferers=Interferer(10, "qam"), **MOVING)
    g = (beside.y - alone.y) / beside.interferer_signal
    assert np.allclose(g[..., :1], beside.interferer_channel, atol=1e-3)
    found = correlation(g.swapaxes(1, 2).reshape(3200, 24, 10)) / 10
    assert np.abs(found - theory(np.arange(24) / 24, range(10), **MOVING)).max() < 0.06


@pytest.mark.parametrize("fading", [{}, MOVING])
def test_a_stream_of_subcarriers_has_that_correlation_too(fading):
    stream, told = ChannelStream(ONE, ChannelModel(8, 1), QUIET, bursts=True, **fading), []
    y = stream.process(np.ones((1, 400 * 240)), lambda number, h, noise: told.append(h))
    h = y.reshape(8, 400, 10, 24)
    assert np.allclose(h[:, :, 0].transpose(1, 2, 0), np.array(told)[..., 0], atol=1e-4)
    found = correlation(h.reshape(3200, 10, 24).swapaxes(1, 2))
    assert np.abs(found - theory(np.arange(24) / 24, range(10), **fading)).max() < 0.06


def test_on_samples_the_impulse_response_has_that_correlation_within_the_band():
    fading = {**MOVING, "doppler": 0.002}
    stream = ChannelStream(ONE, ChannelModel(64, 1), QUIET, coherence_len=256, **fading)
    y = stream.process((np.arange(50 * 256) % 64 == 0)[None])
    assert stream.latency == 16
    bins = np.arange(-24, 25)
    h = np.fft.fft(y.reshape(3200, 4, 64))[..., bins] * np.exp(2j * np.pi * bins * 16 / 64)
    expected = theory(np.arange(49) / 64, 64 * np.arange(4), **fading)
    assert np.abs(correlation(h.swapaxes(1, 2)) - expected).max() < 0.06


@pytest.mark.parametrize("doppler", [0, 1e-12])
def test_on_samples_the_channel_is_the_impulse_response_that_is_told(doppler):
    x, told = complex_normal(np.random.default_rng(0), (2, 6000)), []
    fading = {"delay_profile": "tdl-a", "delay_spread": 7.3, "doppler": doppler}
    stream = ChannelStream(TWO, ChannelModel(3, 2, "rician"), QUIET, coherence_len=0, **fading)
    y = stream.process(x, lambda number, h, noise: told.append(h))
    [h] = told
    expected = [sum(np.convolve(x[k], h[:, n, k])[:6000] for k in (0, 1)) for n in range(3)]
    assert np.allclose(y, expected, atol=1e-4)


@pytest.mark.parametrize("bursts", [False, True])
def test_cutting_the_stream_changes_nothing(bursts):
    x = complex_normal(np.random.default_rng(0), (2, 3000))

    def output(cuts):
        options = {"bursts": True, "interferers": Interferer(0), **MOVING}
        stream, pieces = ChannelStream(TWO, ChannelModel(3, 2), 10, **options), []
        for start, piece in zip([0, *cuts], np.split(x, cuts, axis=1), strict=True):
            if bursts and start % 1000 == 0:
                stream.begin_burst()
            pieces.append(stream.process(piece))
        return np.hstack(pieces)

    assert np.array_equal(output([1000, 2000]), output([1, 239, 1000, 1017, 2000, 2999]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay_profile": "tdl-d", "delay_spread": 1}, "delay_profile must be one of 'tdl-a'"),
        ({"delay_profile": "tdl-a"}, "needs a delay_spread, in samples"),
        ({"delay_spread": 1}, "needs a delay_profile"),
        ({**MOVING, "delay_spread": 101}, "delay_spread must be between 0 and 100 samples"),
        ({"doppler": 400}, "doppler must be between 0 and 0.5 cycles"),
        ({**MOVING, "doppler": 0, "model": np.ones((4, 2))}, "not apply to measured matrices"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    options = dict(options)
    channel = ChannelModel(4, 2, options.pop("model", "rayleigh"))
    with pytest.raises(ValueError, match=message):
        simulate_frames(TWO, channel, 10, 0, **options)
    with pytest.raises(ValueError, match=message):
        ChannelStream(TWO, channel, **options)


def test_a_profile_needs_subcarriers_in_frames_and_excludes_taps():
    with pytest.raises(ValueError, match="needs a format with subcarriers"):
        simulate_frames(FrameFormat(2), ChannelModel(4, 2), 10, 1, **MOVING)
    with pytest.raises(ValueError, match="give one of them"):
        ChannelStream(TWO, ChannelModel(4, 2), coherence_len=0, taps=[1, 1], **MOVING)
