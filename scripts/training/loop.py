"""The training loop. Each step draws from its own seed, so a resumed run continues exactly."""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save
from torch import Tensor, nn
from tqdm import tqdm

from deblur.engine.priors.network import unrolled
from deblur.files.atomic import write_atomically
from deblur.files.errors import FileError, naming

from . import damage, snapshots
from .damage import Batch
from .optimiser import Optimiser
from .weights import adopt, untrained

SHARDS, BATCH, SIDE = 2, 3, 96  # a step takes SHARDS batches of BATCH crops
WARM_UP, DECAY_SHARE = 100, 0.9
CAMERA_RATE = 0.4  # of the learning rate, for weights that already know what pictures look like
VALIDATION_SHARE = 11  # every eleventh picture is held out
VALIDATION_BATCHES = 32
GENERATED = 40  # pictures of each kind


@contextmanager
def _workers() -> Iterator[Executor]:
    """Crops are too small for cores to share well, so each shard gets cores of its own."""
    threads = torch.get_num_threads()
    torch.set_num_threads(max(1, threads // SHARDS))
    try:
        with ThreadPoolExecutor(SHARDS, initializer=torch.set_num_threads, initargs=(torch.get_num_threads(),)) as pool:
            yield pool
    finally:
        torch.set_num_threads(threads)


def _decibels(network: nn.Module, batch: Batch) -> Tensor:
    """Mean PSNR after each stage. The floor keeps nearly perfect crops from ruling the loss."""
    stages = unrolled(dict(network.named_parameters()), batch.canvas, batch.noise, batch.noise_colour, batch.hints)
    error = torch.stack([batch.error(batch.canvas.crop(scene)) for scene in stages]).square().mean((2, 3, 4))
    return -10 * (error + 3e-5).log10().mean(1)


def train(
    photographs: Sequence[np.ndarray],
    folder: Path,
    steps: int,
    seed: int,
    every: int,
    device: str,
    start: Path | None = None,
    for_cameras: bool = False,
) -> float:
    """Train, or resume from `folder`. The best weights go to learned.safetensors there; returns their PSNR."""
    torch.manual_seed(seed)
    network = untrained(for_cameras).to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    if start is not None:
        adopt(network, start)
    held_out = photographs[::VALIDATION_SHARE]
    rng = np.random.default_rng([seed, 0])
    source = snapshots.source if for_cameras else damage.source
    draw = source([one for index, one in enumerate(photographs) if index % VALIDATION_SHARE], rng, GENERATED)
    draw_held_out = source(held_out, rng, 2)
    validation = [draw_held_out(rng, BATCH, 128, device) for _ in range(VALIDATION_BATCHES)]
    optimiser, done, best = Optimiser(network), 0, -float("inf")
    rate = CAMERA_RATE if for_cameras and start is not None else 1

    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    checkpoint = folder / "checkpoint.pt"
    if checkpoint.exists():
        with naming(checkpoint):
            saved = torch.load(checkpoint, map_location=device, weights_only=True)
        if saved["seed"] != seed:
            raise FileError(checkpoint, f"it was started with --seed {saved['seed']}; give that, or another folder")
        if saved["network"].keys() != network.state_dict().keys():
            raise FileError(checkpoint, "it is of another network; give its weights to --start, with another folder")
        network.load_state_dict(saved["network"])
        optimiser.adam.load_state_dict(saved["adam"])
        optimiser.momenta, done, best = saved["momenta"], saved["done"], saved["best"]

    def gradients(step: int, shard: int) -> tuple[Tensor, ...]:
        batch = draw(np.random.default_rng([seed, step, shard]), BATCH, SIDE, device)
        decibels = _decibels(network, batch)
        loss = -decibels[-1] - 0.015 * decibels[:-1].sum()  # the early stages must be usable results too
        return torch.autograd.grad(loss / SHARDS, list(network.parameters()))

    @torch.no_grad()
    def validate(batch: Batch) -> Tensor:
        return _decibels(network, batch)[-1]

    with _workers() as pool:
        for step in tqdm(range(done + 1, steps + 1), initial=done, total=steps, unit="step", mininterval=2):
            shards = pool.map(partial(gradients, step), range(SHARDS))
            for weight, first, *others in zip(network.parameters(), *shards, strict=True):
                weight.grad = sum(others, first)
            if nn.utils.clip_grad_norm_(network.parameters(), 5.0).isfinite():
                optimiser.step(rate * min(step / WARM_UP, 1.0, (steps + 1 - step) / (DECAY_SHARE * steps)), pool)
            if step % every and step < steps:
                continue
            score = float(torch.stack(list(pool.map(validate, validation))).mean())
            tqdm.write(f"step {step}: validation {score:.3f} dB")
            weights = {name: weight.contiguous() for name, weight in network.state_dict().items()}
            if score > best:
                best = score
                shipped = {name: weight.half() if for_cameras else weight for name, weight in weights.items()}
                write_atomically(folder / "learned.safetensors", save(shipped), overwrite=True)
            state = {"adam": optimiser.adam.state_dict(), "momenta": optimiser.momenta, "done": step, "best": best}
            torch.save({"network": weights, "seed": seed, **state}, file := io.BytesIO())
            write_atomically(checkpoint, file.getvalue(), overwrite=True)
    return best
