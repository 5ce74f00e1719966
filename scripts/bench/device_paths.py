"""Every main path as a function of the device, on generated pictures."""

import contextlib
import io
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import deblur
from deblur import kernels, vi

Run = Callable[[torch.device, int], Tensor]  # from a device and a picture's side
KERNEL = kernels.motion(9, 30)


@cache
def _picture(side: int) -> Tensor:
    """Disks of all sizes and colours, blurred."""
    rng, (y, x), scene = np.random.default_rng(0), np.indices((side, side)), np.zeros((side, side, 3), np.float32)
    for radius in np.geomspace(side, 2, 300):
        scene[np.hypot(y - rng.uniform(0, side), x - rng.uniform(0, side)) < radius / 2] = rng.uniform(0.1, 0.9, 3)
    light = deblur.Blur(KERNEL, "reflect")(scene) + rng.normal(0, 0.01, scene.shape)
    return torch.tensor(light).float().movedim(2, 0).contiguous()


def blurred(device: torch.device, side: int, count: int = 2) -> Tensor:
    return torch.stack([_picture(side).roll(n, 0) for n in range(count)]).to(device)


def _bytes(device: torch.device, side: int) -> Tensor:
    return (255 * blurred(device, side, 1)).clamp(0, 255).byte()


def _restored(kernel: Any = KERNEL, **options: Any) -> Run:
    return lambda device, side: deblur.restore(blurred(device, side), kernel, **options).image


def _volume(device: torch.device, side: int) -> Tensor:
    stack, psf = 200 * blurred(device, side, 4)[..., :48, :48].flatten(0, 1), torch.ones(3, 5, 5)
    return deblur.restore(stack, psf, volume=True, noise="poisson", iterations=7).image


def _operator(device: torch.device, side: int) -> Tensor:
    halve, scene = torch.nn.AvgPool2d(2), blurred(device, side, 1)
    return deblur.reconstruct(halve(scene), halve, shape=scene.shape, noise=0.01, iterations=10).image


def _gradient(device: torch.device, side: int) -> Tensor:
    batch = blurred(device, side).requires_grad_()
    return torch.autograd.grad(deblur.Deblur(KERNEL, iterations=2).to(device)(batch).square().sum(), batch)[0]


def _transform(device: torch.device, side: int) -> Tensor:
    torch.manual_seed(0)
    return deblur.transforms.RandomBlur()(blurred(device, side))


def _command(device: torch.device, side: int) -> Tensor:
    from deblur.cli import main, run  # noqa: F401 - a missing codec shows here, and not as each file's error

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        for n, picture in enumerate(blurred(torch.device("cpu"), side, 3)):
            np.save(Path(folder, f"{n}.npy"), picture.movedim(0, 2))
        if main([folder, "-o", f"{folder}/out", "--blur", "motion:9,30", "--device", str(device)]):
            raise RuntimeError("a file failed")
        return torch.tensor(np.stack([np.load(Path(folder, "out", f"{n}.npy")) for n in range(3)]))


# Each with the least agreement in dB. A search may tip over to a near rival.
PATHS: dict[str, tuple[Run, float]] = {
    "Blur": (lambda device, side: deblur.Blur(KERNEL, "reflect").to(device)(blurred(device, side)), 80),
    "given kernel": (_restored(), 50),
    "given kernel, 8 bits": (lambda device, side: deblur.restore(_bytes(device, side), KERNEL).image, 40),
    "field": (_restored(kernels.Field(kernels.stack([kernels.disk(2), KERNEL])), iterations=3), 50),
    "constraint": (_restored(constraint=vi.Box(0.2, 0.8), iterations=3), 50),
    "l1 prior": (_restored(prior="l1", iterations=10), 40),
    "denoiser": (
        _restored(prior=deblur.Denoiser(lambda x, sigma: (x + x.roll(1, 2) + x.roll(-1, 2)) / 3), iterations=3),
        50,
    ),
    "learned prior": (_restored(prior="learned", iterations=2), 35),
    "photon noise in a volume": (_volume, 40),
    "own operator": (_operator, 35),
    "unknown blur": (lambda device, side: deblur.restore(_bytes(device, side)).image, 25),
    "sharpness": (lambda device, side: deblur.sharpness(_bytes(device, side)), 25),
    "gradient": (_gradient, 35),
    "transform": (_transform, 80),
    "command": (_command, 50),
}
