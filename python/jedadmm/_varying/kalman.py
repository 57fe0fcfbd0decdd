"""Follows a channel through a frame from its pilots, by a decision-directed Kalman filter.

With pilots only at the start, a basis over the whole frame has nothing to be fitted to. This gives
it first symbols. Each entry of H and its slope are an integrated random walk,

    h ← h + Δ ḣ,    ḣ ← ḣ + noise of variance c ω³ |h|² Δ,

where ω² = |ḣ|² / |h|² is the user's mean squared Doppler shift, as the state itself shows it. All
antennas share one covariance. Block by block, the data is detected against the predicted channel,
whose variance counts as noise, and the state is then fitted to the soft symbols. The first block of
data is longer and takes more iterations, since only the pilots come before it. Where the
prediction soon grows poor, a block is taken a few symbols at a time.

Komninakis, Fragouli, Sayed and Wesel, "Multi-input multi-output fading channel tracking and
equalization using Kalman estimation", IEEE Transactions on Signal Processing, 2002.
"""

import itertools

import numpy as np

from jedadmm._kernel.varying import GROUP
from jedadmm._signal.constellation import Constellation
from jedadmm._stages import constants as const
from jedadmm._stages.problem import min_noise
from jedadmm._varying.elements import detect_elements
from jedadmm._varying.tiles import Opening, Tiles


class KalmanTracker:
    """For one tile of one row.

    The state has a row for each user's channel, then one for each one's slope, and a column for
    each antenna. Time counts in units of GROUP symbol periods.
    """

    def __init__(
        self, constellation: Constellation, t: Tiles, tile: int, times: np.ndarray, opening: Opening
    ) -> None:
        self._constellation, (self._first_data, self._opening_len, self._steps) = (
            constellation,
            opening,
        )
        self._y, self._mean, self._variance = (a[tile, :, 0] for a in (t.y, t.mean, t.variance))
        self._data, self._heard = t.data[tile, 0] > 0, t.weight[tile, 0] > 0
        self._rotation = np.ones(self._mean.shape) if t.rotation is None else t.rotation[tile, :, 0]
        self._times, self._users = times / GROUP, len(self._mean)
        self._spacing = constellation.levels[1] - constellation.levels[0]

    def run(self, noise: float, doppler: np.ndarray) -> tuple[float, np.ndarray]:
        """Set the posteriors. From guesses at the noise and each user's ω², return better ones."""
        users, shifts = self._users, []
        self._noise, self._evidence, self._now = noise, 0.0, 0.0
        self._shift = doppler.astype(float) * GROUP**2
        self._state = np.zeros((2 * users, len(self._y)), complex)
        self._covariance = np.diag(np.append(np.ones(users), self._shift) / users + 0j)

        block_len = GROUP * (1 + (users - 1) // const.BLOCK_USERS)
        opening = self._first_data // GROUP * GROUP
        starts = [*range(0, opening, block_len), opening]
        starts += range(opening + self._opening_len, len(self._times), block_len)
        for first, end in zip(starts, [*starts[1:], len(self._times)], strict=True):
            centre = (self._times[first] + self._times[end - 1]) / 2
            if first:
                self._predict(centre - self._now)
            self._now = centre
            self._take_block(first, end, first == opening)
            shifts.append(self._measured_shift())
            self._shift += const.DOPPLER_GAIN * (shifts[-1] - self._shift)
        return self._noise, np.mean(shifts, 0) / GROUP**2

    def _powers(self, doubt: float) -> np.ndarray:
        return np.mean(np.abs(self._state) ** 2, 1) + doubt * self._covariance.diagonal().real

    def _predict(self, step: float) -> None:
        transition = np.kron([[1, step], [0, 1]], np.eye(self._users))
        self._state = transition @ self._state
        self._covariance = transition @ self._covariance @ transition.T
        q = const.SLOPE_DIFFUSION * self._powers(1)[: self._users] * self._shift**1.5 * step
        self._covariance += np.kron([[step**2 / 3, step / 2], [step / 2, 1]], np.diag(q))

    def _measured_shift(self) -> np.ndarray:
        """Halfway between each user's own and that of all together."""
        powers, slopes = self._powers(const.SLOPE_DOUBT).reshape(2, -1)
        return np.minimum((slopes + slopes.mean()) / (powers + powers.mean() + 1e-30), 1)

    def _take_block(self, first: int, end: int, opening: bool) -> None:
        predicted, information = self._state, np.linalg.inv(self._covariance)
        reached = max(first, min(end, self._first_data))
        if first < reached:
            self._fit(first + np.flatnonzero(self._heard[first:reached]), predicted, information)
        most = const.OPENING_ITERATIONS if opening else const.BLOCK_ITERATIONS
        noise, evidence = self._noise, self._evidence * const.NOISE_MEMORY
        least = min_noise(len(self._y), self._users)
        for i in itertools.count() if end > self._first_data else ():
            before, horizon = self._noise, self._horizon(reached, end)
            data = first + np.flatnonzero(self._data[first:horizon])
            misfit, freedom = self._detect(data, data < reached) if data.size else (0, 0)
            self._fit(first + np.flatnonzero(self._heard[first:horizon]), predicted, information)
            reached, self._evidence = horizon, evidence + freedom
            self._noise = (evidence * noise + misfit * before) / max(self._evidence, 1e-30)
            self._noise = max(self._noise, least, const.NOISE_FALL * before)
            sure = const.SURE_BLOCK * self._spacing**2 * self._users * (end - first)
            settled = (
                self._variance[:, data].sum() < sure and self._noise > const.SETTLED_NOISE * before
            )
            if reached == end and (settled or i + 1 >= most):
                break

    def _error(self, columns: np.ndarray) -> np.ndarray:
        """The noise that the channel's error adds."""
        users, tau = self._users, self._times[columns] - self._now
        (a, b), (_, c) = np.trace(self._covariance.reshape(2, users, 2, users), 0, 1, 3).real
        return np.maximum(a + 2 * b * tau + c * tau**2, 0)

    def _horizon(self, reached: int, end: int) -> int:
        """How far past the columns that are in the fit the channel is known well enough."""
        error = self._error(np.arange(reached, end))
        poor = error > const.HORIZON_GROWTH * error[:1] + const.HORIZON_ERROR * self._spacing**2
        poor[: const.LEAST_ADVANCE] = False
        return reached + int(poor.argmax()) if poor.any() else end

    def _detect(self, data: np.ndarray, in_fit: np.ndarray) -> tuple[float, float]:
        """Returns the residual's power over the noise, and its degrees of freedom."""
        users, tau, y = self._users, self._times[data] - self._now, self._y[:, data].T
        h = self._state[:users].T + tau[:, None, None] * self._state[users:].T
        h *= self._rotation[:, data].T[:, None]
        error = self._error(data)
        leverage = np.minimum(error / self._noise, const.MAX_LEVERAGE) * in_fit
        residual = y - np.einsum("vnk,kv->vn", h, self._mean[:, data])
        y = y + (leverage / (1 - leverage))[:, None] * residual

        weight = 1 / (self._noise + error / (1 - leverage))
        e = detect_elements(self._constellation, h, y, weight, None, None, self._steps)
        self._mean[:, data], self._variance[:, data] = e.mean, e.variance
        power = (np.abs(y - np.einsum("vnk,kv->vn", h, e.mean)) ** 2).sum(1)
        trust = (self._noise * weight) ** 2
        return trust @ (weight * power), trust @ (len(self._y) - e.absorbed)

    def _fit(self, used: np.ndarray, predicted: np.ndarray, information: np.ndarray) -> None:
        tau = self._times[used] - self._now
        x, (v0, v1, v2) = (
            (self._mean * self._rotation)[:, used],
            (np.diag(self._variance[:, used] @ tau**power) for power in range(3)),
        )
        regressors = np.vstack([x, x * tau])
        gram = (regressors.conj() @ regressors.T + np.block([[v0, v1], [v1, v2]])) / self._noise
        cross = regressors.conj() @ self._y[:, used].T / self._noise
        self._covariance = np.linalg.inv(information + gram)
        self._state = predicted + self._covariance @ (cross - gram @ predicted)
