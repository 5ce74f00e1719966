"""Quality and time, measured in one run."""

import os
import re
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skimage.data
import torch
from torch import Tensor
from tqdm import tqdm

from deblur import kernels
from deblur.blur import Blur
from deblur.files.errors import FileError
from deblur.files.pictures import read_folder
from deblur.nn import Deblur
from deblur.restoration import restore

from .peers import PEERS, Peer
from .scores import psnr

KERNEL, NOISE = kernels.gaussian(7, 4.0).numpy(), 0.01
TUNING_SIDE = 256  # weights are tuned on a middle crop, to keep the run short
VIEWS = (
    r"aten::(view.*|reshape|(un)?flatten|(un)?squeeze|slice|select|narrow|expand.*|unfold|unbind|split|transpose|mT|numpy_T"
    r"|permute|real|imag|detach|alias|as_strided.*|empty.*|to|resolve_.*|conj|lift_fresh|contiguous|movedim)"
)
PATIENCE = 1.0  # seconds; a call that takes longer is timed once


class Case(NamedTuple):
    sharp: np.ndarray
    blurred: np.ndarray


class Run(NamedTuple):
    setting: str
    psnr: float
    seconds: float
    operations: int | None = None  # of torch, without views. On a GPU each is a launch


def make_cases(folder: Path | None, side: int) -> list[Case]:
    pictures = (
        read_folder(folder)
        if folder
        else {Path(name): getattr(skimage.data, name)() / 255 for name in ("camera", "astronaut")}
    )
    cases, rng = [], np.random.default_rng(0)
    for path, picture in pictures.items():
        if min(picture.shape[:2]) < 64:
            raise FileError(path, "a picture for the benchmark must be at least 64x64")
        sharp = _middle(picture.mean(2) if picture.ndim == 3 else picture, side).astype(np.float32)
        blurred = Blur(KERNEL)(torch.from_numpy(sharp)).numpy()
        blurred = ((blurred + rng.normal(0, NOISE, blurred.shape)).clip(0, 1) * 255).round() / 255
        cases.append(Case(sharp[3:-3, 3:-3], blurred.astype(np.float32)))
    return cases


def compare(cases: list[Case], device: torch.device, compiled: bool = False) -> dict[str, list[Run]]:
    def ours(blurred: np.ndarray, prior: str) -> np.ndarray:
        return restore(torch.from_numpy(blurred).to(device), KERNEL, prior=prior).image.numpy(force=True)

    runs = {
        f"deblur, {name}": [_measured("no tuning", cases, [partial(ours, case.blurred, prior) for case in cases])]
        for name, prior in (("TV", "tv"), ("learned", "learned"))
    }
    layer = Deblur(torch.from_numpy(KERNEL), noise=NOISE, iterations=4).to(device)
    layers = {"deblur, layer": layer} | ({"deblur, compiled": _compiled(layer)} if compiled else {})
    for name, one in layers.items():
        calls = [partial(_through, one, case.blurred, device) for case in cases]
        calls[0]()  # compiling is not timed
        runs[name] = [_measured("4 iterations", cases, list(calls))]
    for name, peer in tqdm(PEERS.items(), unit="peer", leave=False, disable=None):
        if find_spec(peer.package) is None:
            print(f'{name} is left out: pip install ".[bench]"', file=sys.stderr)
            continue
        weights = [_best_weight(peer, case, device) for case in cases]
        calls = [partial(peer.run, case.blurred, KERNEL, weight) for case, weight in zip(cases, weights, strict=True)]
        runs[name] = [
            _measured(f"{steps} step(s)", cases, [partial(call, steps, device) for call in calls])
            for steps in peer.steps
        ]
    return runs


def _compiled(layer: Deblur) -> Any:
    return torch.compile(layer, fullgraph=True, options={"cpp.enable_kernel_profile": True})


@torch.no_grad()
def _through(layer: Callable[[Tensor], Tensor], blurred: np.ndarray, device: torch.device) -> np.ndarray:
    return layer(torch.from_numpy(blurred).to(device)).numpy(force=True)


def table(runs: dict[str, list[Run]]) -> str:
    ours = runs["deblur, TV"][0].seconds
    lines = ["| method | setting | PSNR (dB) | ms | time over deblur's | operations |", "|---|---|---|---|---|---|"]
    for name, row in runs.items():
        lines += [
            f"| {name} | {run.setting} | {run.psnr:.2f} | {1e3 * run.seconds:.0f} | {run.seconds / ours:.1f} "
            f"| {run.operations or ''} |"
            for run in row
        ]
    return "\n".join(lines)


def hardware(device: torch.device) -> str:
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else f"{device.type}, {os.cpu_count()} cores"
    return f"{name}, torch {torch.__version__.partition('+')[0]}"


def timed(call: Callable[[], object]) -> float:
    """The median of as many calls as fit in a short while. `call` must wait for its device."""
    times: list[float] = []
    while sum(times) < PATIENCE and len(times) < 25:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def _measured(setting: str, cases: list[Case], calls: list[Callable[[], np.ndarray]]) -> Run:
    scores, times = [], []
    for call, case in zip(calls, cases, strict=True):
        start = time.perf_counter()
        image = call()  # for a quick call, this is also the warm-up
        seconds = time.perf_counter() - start
        scores.append(psnr(image, case.sharp))
        times.append(seconds if seconds > 3 * PATIENCE else timed(call))
    return Run(setting, statistics.mean(scores), statistics.mean(times), _operations(calls[0]))


def _operations(call: Callable[[], object]) -> int:
    """Those that do work, and the kernels that a compiler fused."""
    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CPU]) as profile:
        call()

    def is_outermost(event: Any) -> bool:
        parent = event.cpu_parent
        return parent is None or (not parent.name.startswith("aten::") and is_outermost(parent))

    names = [event.name for event in profile.events() or () if is_outermost(event)]
    return sum(bool(re.match(r"aten::|graph_\d+_|triton_", name) and not re.fullmatch(VIEWS, name)) for name in names)


def _best_weight(peer: Peer, case: Case, device: torch.device) -> float:
    sharp, blurred = (_middle(picture, TUNING_SIDE) for picture in case)
    return max(peer.weights, key=lambda weight: psnr(peer.run(blurred, KERNEL, weight, peer.steps[-1], device), sharp))


def _middle(picture: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(0, (length - side) // 2) for length in picture.shape)
    return picture[top : top + side, left : left + side]
