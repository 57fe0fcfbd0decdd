"""JED-U-ADMM as a torch module. The reference is _algorithms/jed_u_admm.py.

Everything that `forward` reaches must compile as TorchScript. Element-wise work is done on
(real, imaginary) pairs, where torch is several times faster than on complex numbers.
"""

import numpy as np
import torch
from torch import Tensor

from jedadmm._models.parameters import POSITIVE, Layer, Parameters
from jedadmm._signal.constellation import unit_levels
from jedadmm._stages import constants as const


class Network(torch.nn.Module):
    """A network for symbols of unit energy with `level_count` levels on each of `axes` axes.

    `weights` holds the trainable parameters: L + 4 when shared, and 4 L + 1 when unshared.
    """

    slots: Tensor
    logarithmic: Tensor

    def __init__(self, parameters: Parameters, level_count: int, axes: int = 2) -> None:
        super().__init__()
        slots = np.array(parameters.slots())
        used = slots >= 0
        logarithmic = np.isin(parameters.names(), POSITIVE) & used
        values = parameters.table()
        values[logarithmic] = np.log(values[logarithmic])
        weights = np.zeros(slots.max() + 1, np.float32)
        weights[slots[used]] = values[used]
        self.weights = torch.nn.Parameter(torch.from_numpy(weights))
        self.register_buffer("slots", torch.from_numpy(slots))
        self.register_buffer("logarithmic", torch.from_numpy(logarithmic))

        levels = unit_levels(level_count, axes)
        self.axes = axes
        self.adaptive = parameters.adaptive
        self.half_step = float(levels[1] - levels[0]) / 2
        self.edges = ((levels[1:] + levels[:-1]) / 2).tolist()
        # TorchScript cannot read a module's global numbers.
        self.width = len(Layer._fields)
        self.noise_floor = const.NOISE_FLOOR
        self.noise_ceiling = const.NETWORK_NOISE_CEILING
        self.least_rho = const.NETWORK_MIN_RHO
        self.least_pull, self.most_pull = const.NETWORK_MIN_PULL, const.NETWORK_MAX_PULL
        self.scatter_weight = const.NETWORK_SCATTER_WEIGHT
        self.max_slope = const.NETWORK_MAX_SLOPE
        self.max_variance = const.NETWORK_MAX_VARIANCE
        self.probes, self.probed = const.NETWORK_PROBES, const.NETWORK_PROBE_LEN
        self.alike = [const.ALIKE_GAIN, const.ALIKE_CORRELATION, const.CHANCE_SIGMAS]

    def forward(
        self, y: Tensor, pilots: Tensor, noise_var: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Detect y (B, N, Tt + Td), of any gain, given pilots (K, Tt) and perhaps the noise (B,).

        Returns the equalized symbols (B, K, Td), the channel (B, N, K) and the noise (B,).
        """
        x, h, noise, _ = self.run(self.table().reshape(-1, 1, 1, 1), y, pilots, noise_var)
        return x, h, noise

    def tracked(
        self, rotation: Tensor, y: Tensor, pilots: Tensor, noise_var: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """`forward` for data that are turned by `rotation` (K, Td), as the results still are."""
        return self.run(self.table().reshape(-1, 1, 1, 1), y, pilots, noise_var, rotation)[:3]

    def table(self) -> Tensor:
        """The numbers of `Parameters.table`, but for the first."""
        values = torch.cat([self.weights, self.weights.new_zeros(1)])[self.slots]
        return torch.where(self.logarithmic, values.exp(), values)

    def run(
        self,
        table: Tensor,
        y: Tensor,
        pilots: Tensor,
        noise_var: Tensor | None,
        rotation: Tensor | None = None,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """`forward` with a table (entries, B or 1, 1, 1), and the last θ as a fourth result."""
        pairs = torch.view_as_real(y.resolve_conj())
        peak = pairs.abs().amax([1, 2, 3], keepdim=True).clamp(min=1e-37)
        pairs = pairs / peak
        level = (2 * pairs.square().mean([1, 2, 3], keepdim=True)).sqrt().clamp(min=1e-12)
        y, gain = torch.view_as_complex(pairs / level), (peak * level).squeeze(-1)
        yt, yd = y[..., : pilots.shape[1]], y[..., pilots.shape[1] :].contiguous()

        given: Tensor | None = None
        if noise_var is not None:
            given = noise_var.to(gain).reshape(-1, 1, 1) / gain.clamp(min=1e-37)
            given = (given / gain.clamp(min=1e-37)).clamp(self.noise_floor, 1 / self.noise_floor)
        if self.adaptive:
            x, h, noise, theta = self._adaptive(table, yt, yd, pilots, given, rotation)
        else:
            x, h, noise, theta = self._algorithm_3(table, yt, yd, pilots, rotation)
        noise = (noise * gain * gain).flatten()
        if noise_var is not None:
            noise = noise_var.to(noise).flatten().expand_as(noise)
        return torch.view_as_complex(x), h * gain, noise, theta

    def _algorithm_3(
        self, table: Tensor, yt: Tensor, yd: Tensor, xt: Tensor, rotation: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        cross, gram = yt @ xt.mH, xt @ xt.mH
        h = cross @ _inverse(gram, table[1])
        x = z = dual = table.new_zeros([yd.shape[0], xt.shape[0], yd.shape[2], 2])
        theta = table[0]
        for layer in table[3:].split(self.width):
            rho, theta, alpha, gamma = layer[:4].unbind()
            near = z - dual
            w, _ = _symbol_filter(h, rho.clamp(min=self.noise_floor))
            x = near + torch.view_as_real(w @ (yd - h @ torch.view_as_complex(near)))
            z, _ = self._activate(x + dual, theta, False, rotation)
            dual = torch.addcmul(dual, alpha[..., None], x - z)
            xd = torch.view_as_complex(x)
            h = (cross + yd @ xd.mH) @ _inverse(gram + xd @ xd.mH, gamma)

        left = _energy(yt - h @ xt) + _energy(
            yd - h @ torch.view_as_complex(self._decide(x, rotation))
        )
        noise = left / (yd.shape[1] * (xt.shape[1] + yd.shape[2] - xt.shape[0]))
        return x, h, noise.clamp(min=self.noise_floor), theta

    def _adaptive(
        self,
        table: Tensor,
        yt: Tensor,
        yd: Tensor,
        xt: Tensor,
        given: Tensor | None,
        rotation: Tensor | None,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        users, length = xt.shape[0], yd.shape[2]
        energy = _energy(yt) + _energy(yd)
        freedom = yd.shape[1] * (xt.shape[1] + length - users)
        pilot_cross, pilot_gram = yt @ xt.mH, xt @ xt.mH
        inverse = _inverse(pilot_gram, table.new_full([1], self.least_rho))
        excess = 1 + inverse.diagonal().real.sum()
        if given is None:
            noise = self._first_noise(pilot_cross @ inverse, yd[..., : self.probed], table[2])
        else:
            noise = excess * given
        ceiling = self.noise_ceiling * noise
        h = pilot_cross @ _inverse(pilot_gram, table[1] * users * noise / excess)
        x = near = table.new_zeros([yd.shape[0], users, length, 2])
        variance = table.new_ones([yd.shape[0], users, 1])
        residual = softness = noise

        for layer in table[3:].split(self.width):
            rho, theta, alpha, gamma, debias, damping = layer[:6].unbind()
            memory, floor, spread, tracking, trust = layer[6:].unbind()

            rho = (rho * noise / variance).clamp(min=self.least_rho)
            w, back = _symbol_filter(h, rho)
            pull = back.diagonal(0, 1, 2).real[..., None].clamp(self.least_pull, self.most_pull)
            odds = pull / (1 - pull)
            step = (w * (1 + debias * odds)) @ (yd - h @ torch.view_as_complex(near))
            x = near + torch.view_as_real(step)

            miss = x - self._decide(x, rotation)
            scatter = 2 * (miss * miss).mean([2, 3])[..., None]
            error = torch.maximum(theta * variance * odds, self.scatter_weight * scatter)
            softness = error / (2 * self.half_step**2)
            z, slope = self._activate(x, softness, True, rotation)

            onsager = slope.clamp(max=self.max_slope) / (1 - slope.clamp(max=self.max_slope))
            target = torch.lerp(z, x, -(alpha * onsager)[..., None])
            near = torch.lerp(target, near, damping[..., None])
            fresh = (error * (onsager + floor)).clamp(self.noise_floor, self.max_variance)
            variance = variance**memory * fresh ** (1 - memory)

            # The least size keeps the root's gradient finite.
            size = (spread * length * slope * error * rho / pull).clamp(min=1e-20).sqrt()
            zd = torch.view_as_complex(z)
            cross, gram = pilot_cross + yd @ zd.mH, pilot_gram + zd @ zd.mH
            data = gram - pilot_gram + back * (size * (size / rho).mT)
            boost = _pilot_boost(pilot_gram, data.detach(), length, self.alike)
            ridge = (1 + boost) * gamma * users * noise
            h = (cross + boost * pilot_cross) @ _inverse((1 + boost) * pilot_gram + data, ridge)

            explained = ((2 * cross - h @ gram) * h.conj()).real.sum([1, 2], keepdim=True)
            residual = ((energy - explained) / freedom).clamp(min=self.noise_floor)
            noise = noise ** (1 - tracking) * residual**tracking
            if given is None:
                noise = torch.minimum(noise, ceiling)
            else:
                noise = noise ** (1 - trust) * given**trust
        return x, h, residual, softness

    def _first_noise(self, h: Tensor, y: Tensor, noise: Tensor) -> Tensor:
        power = torch.view_as_real(y).square().sum([2, 3])[..., None] / y.shape[2]
        for _ in range(self.probes):
            w, back = _symbol_filter(h, noise)
            pulls = back.diagonal(0, 1, 2).real.sum(1).reshape(-1, 1, 1)
            freedom = (pulls + ((power / noise).clamp(max=1).sum(1, True) - h.shape[2])).clamp(
                min=0
            )
            left = _energy(y - h @ (w @ y))
            noise = ((left + noise) / (freedom * y.shape[2] + 1)).clamp(min=self.least_rho)
        return noise

    def _split(self, x: Tensor, rotation: Tensor | None) -> Tensor:
        """The axes of symbols as they were sent."""
        if rotation is not None:
            x = torch.view_as_real(torch.view_as_complex(x) * rotation.conj())
        return x if self.axes == 2 else x[..., :1]

    def _join(self, parts: Tensor, rotation: Tensor | None) -> Tensor:
        x = parts if self.axes == 2 else torch.cat([parts, torch.zeros_like(parts)], -1)
        if rotation is not None:
            x = torch.view_as_real(torch.view_as_complex(x) * rotation)
        return x

    def _decide(self, x: Tensor, rotation: Tensor | None) -> Tensor:
        outermost = len(self.edges) / 2
        steps = self._split(x.detach(), rotation) / (2 * self.half_step)
        index = steps.floor_().add_(0.5).clamp_(-outermost, outermost)
        return self._join(index.mul_(2 * self.half_step), rotation)

    def _activate(
        self, x: Tensor, theta: Tensor, with_slope: bool, rotation: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        scale = (1 / (self.half_step * theta))[..., None]
        scaled = self._split(x, rotation) * scale
        steps = [torch.tanh(scaled - edge * scale if edge else scaled) for edge in self.edges]
        z, slope = steps[0], torch.zeros_like(theta)
        for step in steps[1:]:
            z = z + step
        if with_slope:
            for step in steps:
                slope = slope + (1 - (step * step).mean([2, 3])[..., None]).clamp(min=0) / theta
        return self._join(z * self.half_step, rotation), slope * (self.axes / 2)


def _energy(a: Tensor) -> Tensor:
    return torch.view_as_real(a).square().sum([1, 2, 3]).reshape(-1, 1, 1)


def _pilot_boost(pilots: Tensor, data: Tensor, length: int, constants: list[float]) -> Tensor:
    gain, correlation, sigmas = constants
    strength = data.diagonal(0, 1, 2).real.mean(1).reshape(-1, 1, 1) + 1e-20
    alike = data.tril(-1).abs().amax([1, 2], keepdim=True) / strength
    excess = (gain * (alike - correlation - sigmas / length**0.5)).clamp(0, 1)
    return excess * length / pilots.diagonal(0, -2, -1).real.mean()


def _inverse(a: Tensor, diagonal: Tensor) -> Tensor:
    """(A + diag)⁻¹. One frame's failure is not an error, which would lose the whole batch."""
    return torch.linalg.inv_ex(a + diagonal * torch.eye(a.shape[-1], device=a.device))[0]


def _symbol_filter(h: Tensor, rho: Tensor) -> tuple[Tensor, Tensor]:
    """W = (HᴴH + diag ρ)⁻¹ Hᴴ, and I − W H."""
    if h.shape[1] >= h.shape[2]:
        inverse = _inverse(h.mH @ h, rho)
        return inverse @ h.mH, inverse * rho.mT
    # HᴴH is singular, which single precision cannot bear: push Hᴴ through the inverse.
    matched = h.mH / rho
    w = matched @ _inverse(h @ matched, rho.new_ones(1))
    return w, torch.eye(h.shape[2], device=h.device) - w @ h
