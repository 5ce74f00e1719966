"""Training the judge's networks. Each example and each step has its own seed, so a resumed run continues exactly."""

import io
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from safetensors.torch import load_file, save
from torch import Tensor, nn
from tqdm import tqdm

from deblur.files.atomic import write_atomically
from deblur.judge.network import Weights

from .optimiser import Optimiser
from .shots import Album

WARM_UP, DECAY_SHARE = 100, 0.7
FURTHER_RATE = 0.1  # of the learning rate, for weights that were trained before
VALIDATION_EXAMPLES = 120


class Lesson(NamedTuple):
    """What one network is to learn."""

    name: str
    planes: int
    outputs: int
    widths: tuple[int, ...]  # features at a half, a quarter, ... of the resolution
    example: Callable[[Album, Generator], np.ndarray]  # bytes of shape (layers, side, side)
    loss: Callable[[Weights, Tensor], tuple[Tensor, Tensor]]  # of (B, layers, h, w) from 0 to 1; and a score
    batch: int
    crop: int


def untrained(lesson: Lesson) -> nn.Module:
    """The weights that `unet` reads."""
    first, *widths = lesson.widths

    def layers(inputs: Sequence[int], outputs: Sequence[int], side: int) -> nn.Module:
        return nn.ModuleList(nn.Conv2d(*pair, side) for pair in zip(inputs, outputs, strict=True))

    network = nn.ModuleDict(
        {
            "head": nn.Conv2d(4 * lesson.planes, first, 3),
            "down": layers(lesson.widths[:-1], widths, 2),
            "first": layers(widths, widths, 3),
            "second": layers(widths, widths, 3),
            "up": layers(widths[1:], widths[:-1], 1),
            "merge": layers(widths[:-1], widths[:-1], 3),
            "tail": nn.Conv2d(widths[0], lesson.outputs, 1),
        }
    )
    for name, weight in network.named_parameters():
        if "tail" in name or "bias" in name:
            nn.init.zeros_(weight)
    return network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def examples(lesson: Lesson, album: Album, folder: Path, numbers: Sequence[int], seed: int) -> list[np.ndarray]:
    """Each is made once, and kept in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in tqdm(numbers, folder.name, mininterval=10):
        if not (path := folder / f"{number}.npy").exists():
            np.save(file := io.BytesIO(), lesson.example(album, np.random.default_rng([seed, number])))
            write_atomically(path, file.getvalue(), overwrite=True)
    return [np.load(folder / f"{number}.npy") for number in numbers]


def train(
    lesson: Lesson,
    pool: list[np.ndarray],
    held_out: list[np.ndarray],
    folder: Path,
    steps: int,
    seed: int,
    every: int,
    start: Path | None = None,
) -> float:
    """Train from `start`, or resume from `folder`. The weights go to NAME.safetensors there; returns their score."""
    torch.manual_seed(seed)
    network, checkpoint = untrained(lesson), folder / f"{lesson.name}.pt"
    weights, optimiser, done, score = dict(network.named_parameters()), Optimiser(network), 0, 0.0
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(saved["network"])
        optimiser.adam.load_state_dict(saved["adam"])
        optimiser.momenta, done, score = saved["momenta"], saved["done"], saved["score"]
    elif start is not None:
        network.load_state_dict(load_file(start))
    sides = np.array([one.shape[-1] for one in pool], float)  # a larger example has more crops, but only one blur
    rate = 1 if start is None else FURTHER_RATE

    with ThreadPoolExecutor(1) as worker:
        for step in tqdm(range(done + 1, steps + 1), initial=done, total=steps, unit="step", mininterval=30):
            rng = np.random.default_rng([seed, 1, step])
            drawn = rng.choice(len(pool), lesson.batch, p=sides / sides.sum())
            network.zero_grad()
            lesson.loss(weights, torch.stack([_crop(pool[n], lesson.crop, rng) for n in drawn]))[0].backward()
            if nn.utils.clip_grad_norm_(network.parameters(), 2.0).isfinite():
                optimiser.step(rate * min(step / WARM_UP, 1.0, (steps + 1 - step) / (DECAY_SHARE * steps)), worker)
            if step % every and step < steps:
                continue
            with torch.no_grad():
                score = float(np.mean([lesson.loss(weights, torch.tensor(one)[None] / 255)[1] for one in held_out]))
            tqdm.write(f"{lesson.name}, step {step}: {score:.3f} on the held-out pictures")
            state = {name: weight.contiguous() for name, weight in network.state_dict().items()}
            halves = {name: weight.half() for name, weight in state.items()}
            write_atomically(folder / f"{lesson.name}.safetensors", save(halves), overwrite=True)
            rest = {"adam": optimiser.adam.state_dict(), "momenta": optimiser.momenta, "done": step, "score": score}
            torch.save({"network": state, **rest}, file := io.BytesIO())
            write_atomically(checkpoint, file.getvalue(), overwrite=True)
    return score


def _crop(example: np.ndarray, side: int, rng: Generator) -> Tensor:
    top, left = rng.integers(example.shape[1] - side + 1, size=2)
    crop = np.rot90(example[:, top : top + side, left : left + side], int(rng.integers(4)), (1, 2))
    return torch.tensor((crop.mT if rng.random() < 0.5 else crop).copy()) / 255
