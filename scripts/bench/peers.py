"""Other libraries' deblurring, each set up as well as it allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from skimage import restoration

# Those that assume a periodic or black surround get this much mirrored margin, which keeps their ringing out.
MARGIN = 32
INSIDE = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]


class Peer(NamedTuple):
    run: Callable[[np.ndarray, np.ndarray, float, int, torch.device], np.ndarray]  # blurred, kernel, weight, steps
    weights: tuple[float, ...]  # the best, against the truth, is used
    steps: tuple[int, ...]
    package: str


def _wiener(blurred: np.ndarray, kernel: np.ndarray, weight: float, steps: int, device: torch.device) -> np.ndarray:
    # Fading the margin to the mean joins the opposite edges smoothly.
    mean = blurred.mean()
    fade = np.pad(np.ones_like(blurred), MARGIN, "linear_ramp")
    return restoration.wiener(np.pad(blurred - mean, MARGIN, "reflect") * fade + mean, kernel, weight, clip=False)[
        INSIDE
    ]


def _richardson_lucy(
    blurred: np.ndarray, kernel: np.ndarray, weight: float, steps: int, device: torch.device
) -> np.ndarray:
    return restoration.richardson_lucy(np.pad(blurred, MARGIN, "reflect"), kernel, steps, clip=False)[INSIDE]


def _pyproximal(blurred: np.ndarray, kernel: np.ndarray, weight: float, steps: int, device: torch.device) -> np.ndarray:
    """FISTA on the larger scene, so with unknown borders."""
    import pylops
    import pyproximal

    half = len(kernel) // 2
    start = np.pad(blurred, half, "edge")
    convolve = pylops.signalprocessing.Convolve2D(start.shape, h=kernel, offset=(half, half), dtype="float32")
    crop = pylops.Pad(blurred.shape, ((half, half), (half, half)), dtype="float32").H
    data_term = pyproximal.L2(Op=crop @ convolve, b=blurred.ravel())
    prior = pyproximal.TV(start.shape, sigma=weight, niter=3)
    solve = pyproximal.optimization.primal.ProximalGradient
    return solve(data_term, prior, start.ravel(), tau=1.0, niter=steps, acceleration="fista").reshape(start.shape)[
        half:-half, half:-half
    ]


def _deepinv(blurred: np.ndarray, kernel: np.ndarray, weight: float, steps: int, device: torch.device) -> np.ndarray:
    """ADMM, with the data step by FFT."""
    import deepinv

    data = torch.tensor(np.pad(blurred, MARGIN, "reflect"), device=device)[None, None]
    physics = deepinv.physics.BlurFFT(data.shape[1:], torch.tensor(kernel, device=device)[None, None], device=device)
    admm = deepinv.optim.optim_builder(
        "ADMM",
        data_fidelity=deepinv.optim.L2(),
        prior=deepinv.optim.TVPrior(n_it_max=50),  # with fewer, ADMM is many dB short
        params_algo={"lambda": weight, "stepsize": 0.02 / weight, "beta": 1.0},
        max_iter=steps,
    )
    return admm(data, physics)[0, 0].numpy(force=True)[INSIDE]


TV_WEIGHTS = (5e-4, 7e-4, 1e-3)
PEERS = {
    "scikit-image Wiener": Peer(_wiener, tuple(0.002 * 1.5**n for n in range(12)), (1,), "skimage"),
    "scikit-image Richardson-Lucy": Peer(_richardson_lucy, (0.0,), (10, 20, 40), "skimage"),
    "pyproximal TV": Peer(_pyproximal, TV_WEIGHTS, (25, 40), "pyproximal"),
    "deepinv TV": Peer(_deepinv, TV_WEIGHTS, (10, 14), "deepinv"),
}
