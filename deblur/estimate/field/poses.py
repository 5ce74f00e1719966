"""A shaken camera as the time that it spent in each pose (Whyte et al. 2010), and the kernels that follow.

Poses are (rolls, side, side): a kernel of shifts for each roll. A place is a row and a column from the frame's middle,
with the corners at distance 1.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import affine_grid, grid_sample

from ...tensors import fourier
from ...tensors.filters import padded
from ...tensors.fourier import Shape
from ..blur import support

ROLL_STEP = 1.5  # pixels at a corner, where neighbouring rolls must still overlap
ROOM = 1, 3, 3  # steps by which the poses may grow along each axis, at each scale
MOST_REACH = 8, 26, 26
FAINT = 0.03  # of the peak, from which a pose counts


def places_of(corners: Sequence[Shape], patch: Shape, frame: Shape, like: Tensor) -> Tensor:
    return (2 * like.new_tensor(corners) + like.new_tensor(patch) - like.new_tensor(frame)) / math.hypot(*frame)


def middles(count: int, frame: Shape, like: Tensor) -> Tensor:
    """The places of the middles of `count` x `count` equal cells."""
    shares = (2 * torch.arange(count, dtype=like.dtype, device=like.device) + 1) / count - 1
    return torch.cartesian_prod(shares * frame[0], shares * frame[1]) / math.hypot(*frame)


def shifts(places: Tensor, reach: int, shape: Shape) -> Tensor:
    """(places, 2 reach + 1, ...): the spectrum of the shift that each roll gives at each place."""
    rolls = torch.arange(-reach, reach + 1, device=places.device)[:, None, None] * ROLL_STEP
    y, x = places[:, :, None, None, None].unbind(1)
    return fourier.shift(rolls * x, rolls * -y, shape)


def local_side(poses: Tensor) -> int:
    """The rolls that count lie well inside the outermost, which are only room to grow."""
    return poses.shape[-1] + 2 * math.ceil(0.6 * ROLL_STEP * (len(poses) // 2))


class Turns:
    """The linear map from poses of one shape to the kernels at some places."""

    def __init__(self, like: Tensor, places: Tensor) -> None:
        self.side, self._reach = local_side(like), like.shape[-1] // 2
        self._shape = (fourier.fast_length(self.side, 4),) * 2
        self._shifts = shifts(places, len(like) // 2, self._shape)
        self._back = self._shifts.conj().resolve_conj()

    def kernels(self, poses: Tensor) -> Tensor:
        """(places, 1, side, side)."""
        spectra = (self._shifts * fourier.transfer(poses, self._shape)).sum(1, keepdim=True)
        return fourier.taps(spectra, self._shape, self.side // 2)

    def transposed(self, kernels: Tensor) -> Tensor:
        spectra = (self._back * fourier.transfer(kernels, self._shape)).sum(0)
        return fourier.taps(spectra, self._shape, self._reach)


def reaches(poses: Tensor) -> list[float]:
    """How far from their centre the poses lie that count, along each axis."""
    pairs = zip(_marginals(poses), _centre(poses), strict=True)
    return torch.stack(
        [((support.offsets(line) - at).abs() * (line > FAINT * line.max())).max() for line, at in pairs]
    ).tolist()


def zoomed(poses: Tensor, zoom: float) -> Tensor:
    """For a finer scale: centred, and with room to grow."""
    rolls, *sides = (
        2 * min(math.ceil(zoom * reach + room), most) + 1
        for reach, room, most in zip(reaches(poses), ROOM, MOST_REACH, strict=True)
    )
    shape, old = (rolls, max(sides), max(sides)), poses.new_tensor(poses.shape)
    matrix = torch.cat(
        [torch.diag((poses.new_tensor(shape) / old / zoom).flip(0)), (2 * _centre(poses) / old).flip(0)[:, None]], 1
    )
    grid = affine_grid(matrix[None], [1, 1, *shape], align_corners=False)
    poses = grid_sample(poses[None, None], grid, align_corners=False)[0, 0] + 1e-12
    return poses / poses.sum()


def thinned(poses: Tensor) -> Tensor:
    """A path is a ridge above its surroundings, and a haze is not."""
    surroundings = poses[None]
    for _ in range(8):
        surroundings = support.smoothed(surroundings)
    ridge = (poses - surroundings[0]).clamp_min(0) + 1e-12
    return ridge / ridge.sum()


def of_kernel(kernel: Tensor, zoom: float) -> Tensor:
    """A camera that hardly rolled, from one kernel (h, w) that is shrunk by `zoom`."""
    kernel = padded(kernel, (max(kernel.shape) | 1,) * 2)[None, None]
    while zoom < 0.6:
        kernel, zoom = support.halved(kernel), 2 * zoom
    side = 2 * min(math.ceil(zoom * max(support.reaches(kernel))) + ROOM[1], MOST_REACH[1]) + 1
    return support.resampled(kernel, side, zoom)[0] * kernel.new_tensor([0.02, 0.18, 0.6, 0.18, 0.02])[:, None, None]


def _marginals(poses: Tensor) -> list[Tensor]:
    return [poses.sum((1, 2)), poses.sum((0, 2)), poses.sum((0, 1))]


def _centre(poses: Tensor) -> Tensor:
    return torch.stack([line @ support.offsets(line) for line in _marginals(poses)])
