"""The training loop."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from jedadmm._models.network import Network
from jedadmm._models.parameters import Layer, Parameters, weight_bounds
from jedadmm._signal.constellation import Constellation
from jedadmm._signal.link import simulate_frames
from jedadmm._training.lessons import Lesson

_NEGLIGIBLE_LOSS = 3e-4  # below this, a frame has little left to teach
_FRAME_GRADIENT_LIMIT = 2.0
_CHANNEL_WEIGHT = 0.05
_WARM_UP_STEPS = 10


def find_device(name: str) -> torch.device:
    """The device that `name` means, if it can be used."""
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise ValueError(f"device must be 'cpu', 'cuda' or 'cuda:N', not {name!r}")
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise ValueError(
            f"device {name!r} is not available: torch {torch.__version__} "
            f"sees {torch.cuda.device_count()} CUDA devices"
        )
    return device


def optimise(
    start: Parameters,
    constellation: Constellation,
    next_lesson: Callable[[np.random.Generator], Lesson],
    steps: int,
    learning_rate: float,
    rng: np.random.Generator,
    device: torch.device,
    progress: bool,
) -> tuple[Parameters, np.ndarray]:
    """Improve `start` with Adam, on new frames at each step. Also returns each step's loss."""
    network = Network(start, len(constellation.levels), constellation.axes).to(device)
    low, high = _bounds(start).to(device)
    adam = torch.optim.Adam(network.parameters(), betas=(0.9, 0.98))
    losses = np.zeros(steps)
    with (
        tqdm(range(steps), "training", unit="step", disable=not progress) as bar,
        torch.enable_grad(),
    ):
        for step in bar:
            pace = min(1, (step + 1) / _WARM_UP_STEPS, 1.5 * (1 - step / steps))
            adam.param_groups[0]["lr"] = learning_rate * pace
            adam.zero_grad()
            losses[step] = _learn(network, next_lesson(rng), rng, noise_given=step % 4 == 3)
            adam.step()
            network.weights.data.clamp_(low, high)
            bar.set_postfix_str(f"loss {losses[max(step - 49, 0) : step + 1].mean():.3g}", False)
    return start.with_table(network.table().numpy(force=True)), losses


def _bounds(start: Parameters) -> Tensor:
    """The least and the greatest value of each weight."""
    slots = start.slots()
    bounds = {slot: weight_bounds(name) for slot, name in zip(slots, start.names(), strict=True)}
    if start.adaptive:  # the output stays unbiased, as the demapper assumes
        bounds[slots[Layer._fields.index("debias") - len(Layer._fields)]] = 1.0, 1.0
    return torch.tensor([bounds[slot] for slot in range(max(slots) + 1)]).T


def _learn(network: Network, lesson: Lesson, rng: np.random.Generator, noise_given: bool) -> float:
    """Leave one batch's gradient in the network, and return its mean loss."""
    sent = simulate_frames(*lesson, rng)
    scale = np.complex64(lesson.fmt._constellation.scale)
    arrays = sent.y / scale, lesson.fmt.pilots / scale, sent.symbols / scale, sent.channel
    y, pilots, symbols, channel = (torch.from_numpy(a).to(network.slots.device) for a in arrays)
    noise_var = sent.noise_var / lesson.fmt._constellation.energy
    noise = y.real.new_full([len(y)], noise_var) if noise_given else None

    # A frame on the edge of divergence has a huge gradient that says nothing of the others. So
    # each frame gets its own copy of the table, and its gradient is clipped by itself.
    table = network.table()
    copies = table.detach()[:, None, None, None].repeat(1, len(y), 1, 1).requires_grad_()
    x, h, _, theta = network.run(copies, y, pilots, noise)
    loss = _cross_entropy(network, x, symbols, theta) if network.adaptive else _error(x, symbols)

    # Between the logarithm of each frame's loss and that of the batch's: every SNR counts alike,
    # and within one the frames with most errors count most.
    size = loss.detach().nan_to_num(1, 1, 1) + _NEGLIGIBLE_LOSS
    total = (loss / (size * size.mean()).sqrt()).sum()
    if network.adaptive:
        total = total + _CHANNEL_WEIGHT * (_error(h, channel) + 1e-12).log().sum()
    (gradient,) = torch.autograd.grad(total, copies)

    gradient = gradient[..., 0, 0].nan_to_num(0, 0, 0)
    by_weight = gradient * torch.where(network.logarithmic, table.detach(), 1)[:, None]
    excess = (by_weight.norm(dim=0) / _FRAME_GRADIENT_LIMIT).clamp(min=1)
    table.backward((gradient / excess).mean(1))
    return float(size.mean()) - _NEGLIGIBLE_LOSS


def _error(estimate: Tensor, truth: Tensor) -> Tensor:
    """Each frame's mean squared error; for the symbols, this is the paper's loss."""
    return 2 * torch.view_as_real(estimate - truth).square().mean([1, 2, 3])


def _cross_entropy(network: Network, x: Tensor, symbols: Tensor, theta: Tensor) -> Tensor:
    """Each frame's loss on which side of each decision boundary its symbols lie."""
    parts, truth = (torch.view_as_real(a)[..., : network.axes] for a in (x, symbols))
    scale = (2 / (network.half_step * theta))[..., None]
    loss = parts.new_zeros(len(x))
    for edge in network.edges:
        against = (edge - parts) * (scale * torch.sign(truth - edge))
        # Without the clamp, the gradient fills with denormal numbers, which are slow.
        loss = loss + torch.nn.functional.softplus(against.clamp(min=-25)).mean([1, 2, 3])
    return loss
