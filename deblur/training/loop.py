"""The training loop. Each step draws from its own seed, so a resumed run continues exactly."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file
from torch import Tensor, nn
from tqdm import tqdm

from ..files.errors import FileError, naming
from ..priors.network import COARSE, FINE, STAGES, unrolled
from .damage import Batch, draw_batch
from .scenes import Scenes

BATCH, SIDE = 4, 96
WARM_UP, DECAY_SHARE = 100, 0.9
VALIDATION_SHARE = 11  # every eleventh picture is held out
VALIDATION_BATCHES = 16
GENERATED = 40  # pictures of each kind


def _untrained() -> nn.Module:
    """The weights that `unrolled` reads. The last layers start at zero, which gives plain Wiener steps."""

    def conv(inputs: int, outputs: int, bias: bool = True) -> nn.Conv2d:
        return nn.Conv2d(inputs, outputs, 3, bias=bias)

    def stage() -> nn.Module:
        return nn.ModuleDict(
            {
                "head": conv(8, FINE, bias=False),
                "fine": nn.Sequential(conv(FINE, FINE), nn.ReLU(), conv(FINE, FINE)),
                "down": nn.Conv2d(FINE, COARSE, 2),
                "coarse": nn.Sequential(conv(COARSE, COARSE), nn.ReLU(), conv(COARSE, COARSE)),
                "up": nn.ConvTranspose2d(COARSE, FINE, 2),
                "merge": conv(FINE, FINE),
                "tail": conv(FINE, 4, bias=False),
            }
        )

    network = nn.ModuleDict(
        {
            "stages": nn.ModuleList(stage() for _ in range(STAGES)),
            "condition": nn.Sequential(nn.Linear(4, 32)),
            "offsets": nn.Linear(32, FINE + COARSE),
            "schedule": nn.Linear(32, 3 * STAGES),
        }
    )
    for name, weight in network.named_parameters():
        if any(part in name for part in ("tail", "schedule", "offsets", "bias")):
            nn.init.zeros_(weight)
    return network


class _Optimiser:
    """Muon for the inner convolutions, which it trains in far fewer steps than Adam; Adam for the rest.

    `torch.optim.Muon` takes matrices only, and orthogonalises in bfloat16, which is slow on most CPUs.
    """

    def __init__(self, network: nn.Module) -> None:
        inner = {name: weight.ndim == 4 and min(weight.shape[:2]) > 8 for name, weight in network.named_parameters()}
        self.inner = [weight for name, weight in network.named_parameters() if inner[name]]
        self.momenta = [torch.zeros_like(weight) for weight in self.inner]
        rest = {name: weight for name, weight in network.named_parameters() if not inner[name]}
        # Quick shifts of a feature's mean would switch it off for good.
        shifts = [name for name in rest if name.startswith("offsets") or (name.startswith("stages") and "bias" in name)]
        groups = [[rest[name] for name in rest if name not in shifts], [rest[name] for name in shifts]]
        self.adam = torch.optim.Adam([{"params": group} for group in groups], betas=(0.9, 0.98))

    @torch.no_grad()
    def step(self, pace: float) -> None:
        for group, rate in zip(self.adam.param_groups, (1.6e-3, 5e-4), strict=True):
            group["lr"] = rate * pace
        self.adam.step()
        for weight, momentum in zip(self.inner, self.momenta, strict=True):
            assert weight.grad is not None
            momentum.lerp_(weight.grad, 0.05)
            update = _orthogonalised(weight.grad.lerp(momentum, 0.95).flatten(1))
            weight.mul_(1 - 3e-4 * pace).sub_(update.view(weight.shape), alpha=9e-3 * pace)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Five Newton-Schulz steps, with the coefficients of Keller Jordan's Muon."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix


def _decibels(network: nn.Module, batch: Batch) -> Tensor:
    """Mean PSNR after each stage. The floor keeps nearly perfect crops from ruling the loss."""
    stages = unrolled(dict(network.named_parameters()), batch.canvas, batch.noise)
    scenes = torch.stack([batch.canvas.crop(scene) for scene in stages])
    error = ((scenes - batch.sharp) * batch.contrast).square().mean((2, 3, 4))
    return -10 * (error + 3e-5).log10().mean(1)


def train(photographs: Sequence[np.ndarray], folder: Path, steps: int, seed: int, every: int, device: str) -> float:
    """Train, or resume from `folder`. The best weights go to learned.safetensors there; returns their PSNR."""
    torch.manual_seed(seed)
    held_out = photographs[::VALIDATION_SHARE]
    rng = np.random.default_rng([seed, 0])
    scenes = Scenes([one for index, one in enumerate(photographs) if index % VALIDATION_SHARE], rng, GENERATED)
    validation_scenes = Scenes(held_out, rng, generated=2)
    validation = [draw_batch(validation_scenes, rng, BATCH, 128, device) for _ in range(VALIDATION_BATCHES)]
    network = _untrained().to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimiser, done, best = _Optimiser(network), 0, -float("inf")

    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    checkpoint = folder / "checkpoint.pt"
    if checkpoint.exists():
        with naming(checkpoint):
            saved = torch.load(checkpoint, map_location=device, weights_only=True)
        if saved["seed"] != seed:
            raise FileError(checkpoint, f"it was started with --seed {saved['seed']}; give that, or another folder")
        network.load_state_dict(saved["network"])
        optimiser.adam.load_state_dict(saved["adam"])
        optimiser.momenta, done, best = saved["momenta"], saved["done"], saved["best"]

    for step in tqdm(range(done + 1, steps + 1), initial=done, total=steps, unit="step", mininterval=2):
        decibels = _decibels(network, draw_batch(scenes, np.random.default_rng([seed, step]), BATCH, SIDE, device))
        network.zero_grad()
        (-decibels[-1] - 0.03 * decibels[:-1].sum()).backward()  # the early stages must be usable results too
        if nn.utils.clip_grad_norm_(network.parameters(), 5.0).isfinite():
            optimiser.step(min(step / WARM_UP, 1.0, (steps + 1 - step) / (DECAY_SHARE * steps)))
        if step % every == 0 or step == steps:
            with torch.no_grad():
                score = float(torch.stack([_decibels(network, batch)[-1] for batch in validation]).mean())
            tqdm.write(f"step {step}: validation {score:.3f} dB")
            weights = {name: weight.contiguous() for name, weight in network.state_dict().items()}
            if score > best:
                best = score
                save_file(weights, folder / "partial")
                (folder / "partial").replace(folder / "learned.safetensors")
            state = {"adam": optimiser.adam.state_dict(), "momenta": optimiser.momenta, "done": step, "best": best}
            torch.save({"network": weights, "seed": seed, **state}, folder / "partial")
            (folder / "partial").replace(checkpoint)
    return best
