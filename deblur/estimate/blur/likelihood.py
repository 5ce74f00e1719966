"""How well a kernel explains a picture's power spectrum.

The model is S·|K|² + N. The sharp picture's spectrum S is a power law that varies with direction, and the
noise N is smooth but need not be white. Both are fitted anew for each kernel, by Whittle's likelihood.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import torch
from torch import Tensor

from ...tensors import fourier, patches
from ...tensors.fourier import Shape
from ...tensors.stacking import stacked_calls

# Power beyond this many times the model counts only by its logarithm: text and fences make sharp peaks.
OUTLIER = 4.0
FULLY_SAMPLED = 0.09  # cycles per pixel; higher frequencies are thinned out, so that they do not outvote the lower
FIT_STEPS = 7
SIGNAL_TERMS = 11
KNOTS = (0, 0.05, 0.1, 0.15, 0.21, 0.28, 0.36, 0.45, 0.56)  # cycles per pixel
ONSETS = 0.07, 0.2  # from which noise may differ by direction. In long streaks it does so early


class Model:
    """The frequencies that count, and the terms of log S and log N at each.

    With `free_noise` the kernel is known, so N may take any smooth shape.
    """

    def __init__(self, shape: Shape, device: torch.device, free_noise: bool) -> None:
        like = torch.zeros((), dtype=torch.float32, device=device)
        vertical, horizontal = torch.broadcast_tensors(*fourier.frequencies(shape, like))
        self.shape, self.radius = shape, torch.hypot(vertical, horizontal)
        # An even scatter that needs no random numbers.
        scatter = (vertical * shape[0] * 0.7548777 + horizontal * shape[1] * 0.5698403) % 1
        chosen = (self.radius > 2.5 / min(shape)) & (scatter * self.radius < FULLY_SAMPLED * 256 / max(shape))
        self.bins = chosen.flatten().nonzero()[:, 0]

        y, x, radius = vertical.flatten(), horizontal.flatten(), self.radius.flatten().clamp_min(1 / max(shape))
        one, angle, octave = torch.ones_like(x), torch.atan2(y, x), (radius / 0.06).log()
        streaks = [(-((along * length / 1.5) ** 2)).exp() for along, length in zip((y, x), shape, strict=True)]
        # Each term of log S or log N, the coefficient that is typical of it, and how far that may stray.
        terms = [
            (one, 0.0, 100.0),
            (octave, -2.4, 0.5),
            (-((2 * math.pi * radius) ** 2), 0.2, 0.15),  # the lens: a Gaussian of this variance
            *((wave(2 * angle), 0.0, 0.7) for wave in (torch.cos, torch.sin)),
            *((wave(4 * angle), 0.0, 0.7) for wave in (torch.cos, torch.sin)),
            *((wave(2 * angle) * octave, 0.0, 0.2) for wave in (torch.cos, torch.sin)),
            *((streak * (streak > 1e-6), 0.5, 2.0) for streak in streaks),  # level and upright edges
            (one, 0.0, 100.0),
        ]
        if free_noise:  # level at first, it may bend at each knot, and differ by direction
            terms += [((radius - knot).clamp_min(0), 0.0, 8.0 if knot else 4.0) for knot in KNOTS]
            for outer, n in product((radius**2 / (radius**2 + onset**2) for onset in ONSETS), (1, 2)):
                terms += [(outer**n * wave(2 * n * angle), 0.0, 3.0) for wave in (torch.cos, torch.sin)]
        else:
            terms += [(radius - 0.4, 0.0, 5.0), ((radius - 0.4) ** 2, 0.0, 8.0), (octave, 0.0, 0.4)]
        self.everywhere = torch.stack([term for term, _, _ in terms], 1)
        self.basis, radius = self.everywhere[self.bins], radius[self.bins]
        self.signal_basis, self.noise_basis = (part.contiguous() for part in self.basis.tensor_split([SIGNAL_TERMS], 1))
        # A third of the frequencies tells the curvature well enough.
        signal, noise = self.signal_basis[::3], self.noise_basis[::3]
        self.products = [
            (a[:, :, None] * b[:, None]).flatten(1) for a, b in ((signal, signal), (signal, noise), (noise, noise))
        ]
        self.typical = like.new_tensor([typical for _, typical, _ in terms])
        self.stiffness = 2e-3 / like.new_tensor([spread for _, _, spread in terms]) ** 2
        low, high = radius < radius.sort().values[len(radius) // 25] + 1e-6, radius > 0.35
        self.low, self.high = low / low.sum(), high / high.sum()

    def passed(self, kernels: Tensor) -> Tensor:
        """|K|² of (N, h, w) at the frequencies that count, as the window shows it."""
        return self.seen(fourier.transfer(kernels, self.shape))

    def seen(self, transfers: Tensor) -> Tensor:
        return patches.smeared(fourier.power(transfers)).flatten(1).index_select(1, self.bins) + 1e-7


@lru_cache(8)
def model_for(shape: Shape, device: torch.device, free_noise: bool = False) -> Model:
    return Model(shape, device, free_noise)


class Likelihood:
    def __init__(self, crops: Tensor) -> None:
        """`crops` is (P, 1, h, w)."""
        self.shape = tuple(crops.shape[2:])
        self.model = model_for(self.shape, crops.device)
        periodogram = patches.periodogram(crops, self.shape).mean((0, 1))
        self.periodogram = periodogram / (periodogram.mean() + 1e-20) + 1e-10
        self.power = self.periodogram.flatten()[self.model.bins]


def losses(likelihoods: Sequence[Likelihood], passed: Sequence[Tensor]) -> list[Tensor]:
    """For each picture, that of each row of its `Model.passed`, in nats per frequency. Lower is better."""
    calls = [(rows, one.power[None], one.model) for one, rows in zip(likelihoods, passed, strict=True)]
    return stacked_calls(whittle_losses, calls)


class SpectrumFit:
    """Fisher scoring of S and N, for a batch of |K|² at once."""

    def __init__(self, passed: Tensor, power: Tensor, model: Model) -> None:
        self.power, self.model, self.coefficients = power, model, model.typical.repeat(len(passed), 1)
        shape = (model.signal_basis @ model.typical[:SIGNAL_TERMS]).exp()
        self.coefficients[:, 0] = ((power / shape) @ model.low / (passed @ model.low)).log()
        self.coefficients[:, SIGNAL_TERMS] = power.log() @ model.high + 0.3

    def step(self, passed: Tensor) -> tuple[Tensor, Tensor]:
        """The loss before the step, and how fast it falls as log |K|² rises at each frequency."""
        model, stray = self.model, self.coefficients - self.model.typical
        signal = (self.coefficients[:, :SIGNAL_TERMS] @ model.signal_basis.T).clamp_(-60, 30).exp_().mul_(passed)
        expected = (self.coefficients[:, SIGNAL_TERMS:] @ model.noise_basis.T).clamp_(-40, 30).exp_().add_(signal)
        ratio, share = self.power / expected, signal.div_(expected)
        capped, log_ratio = ratio.clamp_max(OUTLIER), ratio.log_()
        misfit = capped.mean(1) - log_ratio.mean(1) + OUTLIER * log_ratio.sub_(math.log(OUTLIER)).clamp_min_(0).mean(1)
        excess = capped.sub_(1)
        pull = excess * share
        gradient = torch.cat([pull @ model.signal_basis, excess.sub_(pull) @ model.noise_basis], 1) / passed.shape[1]
        curvature = self._curvature(share[:, ::3].contiguous()) + torch.diag(model.stiffness + 1e-4)
        self.coefficients = (
            self.coefficients + 1.2 * torch.linalg.solve_ex(curvature, gradient - model.stiffness * stray)[0]
        )
        return misfit - 1 + 0.5 * stray.square() @ model.stiffness, pull

    def _curvature(self, share: Tensor) -> Tensor:
        weights, rows = (
            (share**2, share * (1 - share), (1 - share) ** 2),
            (SIGNAL_TERMS, SIGNAL_TERMS, self.model.noise_basis.shape[1]),
        )
        signal, mixed, noise = (
            (weight @ block).view(len(share), size, -1)
            for weight, block, size in zip(weights, self.model.products, rows, strict=True)
        )
        return torch.cat([torch.cat([signal, mixed], 2), torch.cat([mixed.mT, noise], 2)], 1) / share.shape[1]


def whittle_losses(passed: Tensor, power: Tensor, model: Model) -> Tensor:
    fit = SpectrumFit(passed, power, model)
    return torch.stack([fit.step(passed)[0] for _ in range(FIT_STEPS)]).nan_to_num(math.inf).amin(0)
