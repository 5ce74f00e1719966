"""How well a kernel explains a picture's power spectrum.

The model is S·|K|² + N. The sharp picture's spectrum S is a power law that varies with direction, and the
noise N is smooth but need not be white. Both are fitted anew for each kernel, by Whittle's likelihood.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...tensors import fourier, patches

# Power beyond this many times the model counts only by its logarithm: text and fences make sharp peaks.
OUTLIER = 4.0
FULLY_SAMPLED = 0.09  # cycles per pixel; higher frequencies are thinned out, so that they do not outvote the lower
FIT_STEPS = 7
SIGNAL_TERMS = 11


class Likelihood:
    def __init__(self, crops: Tensor) -> None:
        """`crops` is (P, h, w), of about unit contrast."""
        self.shape = (crops.shape[1], crops.shape[2])
        self.periodogram = patches.periodogram(crops).mean(0) + 1e-10
        vertical, horizontal = torch.broadcast_tensors(*fourier.frequencies(self.shape, crops))
        self.radius = torch.hypot(vertical, horizontal)
        # An even scatter that needs no random numbers.
        scatter = (vertical * self.shape[0] * 0.7548777 + horizontal * self.shape[1] * 0.5698403) % 1
        chosen = (self.radius > 2.5 / min(self.shape)) & (scatter * self.radius < FULLY_SAMPLED * 256 / max(self.shape))
        self._bins = chosen.flatten().nonzero()[:, 0]
        self._power = self.periodogram[chosen]

        y, x, radius = vertical[chosen], horizontal[chosen], self.radius[chosen]
        one, angle, octave = torch.ones_like(x), torch.atan2(y, x), (radius / 0.06).log()
        streaks = [(-((along * length / 1.5) ** 2)).exp() for along, length in zip((y, x), self.shape, strict=True)]
        # Each term of log S or log N, the coefficient that is typical of it, and how far that may stray.
        terms = [
            (one, 0.0, 100.0),
            (octave, -2.4, 0.5),
            (-((2 * math.pi * radius) ** 2), 0.2, 0.15),  # the lens: a Gaussian of this variance
            *((wave(2 * angle), 0.0, 0.7) for wave in (torch.cos, torch.sin)),
            *((wave(4 * angle), 0.0, 0.7) for wave in (torch.cos, torch.sin)),
            *((wave(2 * angle) * octave, 0.0, 0.2) for wave in (torch.cos, torch.sin)),
            *((streak, 0.5, 2.0) for streak in streaks),  # level and upright edges
            (one, 0.0, 100.0),
            (radius - 0.4, 0.0, 5.0),
            ((radius - 0.4) ** 2, 0.0, 8.0),
            (octave, 0.0, 0.4),
        ]
        self._basis = torch.stack([term for term, _, _ in terms], 1)
        self._typical = crops.new_tensor([typical for _, typical, _ in terms])
        self._stiffness = 2e-3 / crops.new_tensor([spread for _, _, spread in terms]) ** 2
        self._low = radius < radius.kthvalue(max(1, len(radius) // 25)).values + 1e-6
        self._noise_floor = self._power[radius > 0.35].log().mean() + 0.3

    def losses(self, kernels: Sequence[Tensor]) -> Tensor:
        """Nats per frequency, for each kernel. Lower is better."""
        return torch.cat(
            [
                self._fit(torch.stack([self._passed(one) for one in kernels[n : n + 24]]))
                for n in range(0, len(kernels), 24)
            ]
        )

    def _passed(self, kernel: Tensor) -> Tensor:
        passed = fourier.power(fourier.transfer(kernel.to(self._power), self.shape))
        return patches.smeared(passed).flatten()[self._bins] + 1e-7

    def _fit(self, passed: Tensor) -> Tensor:
        """Fisher scoring, for a batch of |K|² at once."""
        signal_basis, noise_basis = self._basis[:, :SIGNAL_TERMS], self._basis[:, SIGNAL_TERMS:]
        coefficients = self._typical.repeat(len(passed), 1)
        shape = (signal_basis @ self._typical[:SIGNAL_TERMS]).exp()
        coefficients[:, 0] = ((self._power / shape)[self._low].mean() / passed[:, self._low].mean(1)).log()
        coefficients[:, SIGNAL_TERMS] = self._noise_floor
        best = torch.full_like(passed[:, 0], math.inf)
        for _ in range(FIT_STEPS):
            signal = (coefficients[:, :SIGNAL_TERMS] @ signal_basis.T).clamp_(-60, 30).exp_().mul_(passed)
            model = (coefficients[:, SIGNAL_TERMS:] @ noise_basis.T).clamp_(-40, 30).exp_().add_(signal)
            ratio, stray = self._power / model, coefficients - self._typical
            capped, log_ratio = ratio.clamp_max(OUTLIER), ratio.log()
            misfit = capped - log_ratio + OUTLIER * (log_ratio - math.log(OUTLIER)).clamp_min(0)
            best = torch.fmin(best, misfit.mean(1) - 1 + 0.5 * stray.square() @ self._stiffness)
            share = signal / model
            gradient = torch.cat([((capped - 1) * share) @ signal_basis, ((capped - 1) * (1 - share)) @ noise_basis], 1)
            # A third of the frequencies tells the curvature well enough.
            share = share[:, ::3, None]
            jacobian = torch.cat([share * signal_basis[::3], (1 - share) * noise_basis[::3]], 2)
            curvature = jacobian.mT @ jacobian / jacobian.shape[1] + torch.diag(self._stiffness + 1e-4)
            step = torch.linalg.solve(curvature, gradient / len(self._power) - self._stiffness * stray)
            coefficients = coefficients + 1.2 * step
        return best
