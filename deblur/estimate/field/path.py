"""A camera moves along one line, but poses that were fitted one by one are a thick cloud. This finds the line in it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from ...kernels.field import trimmed
from . import poses as geometry

ROLL_SHARE = 3**-0.5  # of the shift that a roll gives in a corner: its root mean square over the frame
SPACING, MOST_KNOTS = 2.2, 40  # between the knots that the line starts from, in the poses' pixels
LEAST_KNOT = 0.12  # of the cloud's greatest density
BENDING, HASTE = 0.08, 0.2  # the prices of a curve and of a change of pace, beside the relative squared misfit
STEPS, SAMPLES = 30, 3  # of the fit, and of the line from one node to the next
MOST_NODES = 7  # kernels along each side of a field
THICKNESS = 0.5  # the σ in pixels at which it is drawn: a thinner line would alias


class Path(NamedTuple):
    points: Tensor  # (3, T): the roll, as the shift that it gives in a corner; then down and across
    dwell: Tensor  # (T): the share of the exposure

    def kernels(self, places: Tensor, side: int, thickness: Tensor | float) -> Tensor:
        """(places, side, side)."""
        roll, down, across = self.points
        rows = _drawn(down + roll * places[:, 1:], side, thickness)
        return (rows * self.dwell) @ _drawn(across - roll * places[:, :1], side, thickness).mT

    def poses(self, shape: torch.Size) -> Tensor:
        steps = self.points / self.points.new_tensor([[geometry.ROLL_STEP], [1], [1]])
        rolls, rows, columns = (_drawn(along, side, THICKNESS) for along, side in zip(steps, shape, strict=True))
        return torch.einsum("rt,yt,xt->ryx", rolls * self.dwell, rows, columns) + 1e-12

    def grid(self, pixel: float, frame: tuple[int, ...]) -> Tensor:
        """As `kernels.Field` takes it, for a path whose pixel is this many of the frame's."""
        fine = Path(*(_stretched(part.view(-1, len(self.dwell)), 2 * round(pixel)) for part in self))
        fine = Path(fine.points * pixel, fine.dwell / fine.dwell.sum())
        roll, down, across = fine.points.abs().amax(1).tolist()
        nodes = min(max(int(2 * roll) + 1, 3) | 1, MOST_NODES)
        side = 2 * int(roll + max(down, across) + 3) + 1
        grid = fine.kernels(geometry.middles(nodes, frame, self.dwell), side, THICKNESS * max(1, pixel / 3))
        return trimmed((grid * (grid > 1e-3 * grid.amax((1, 2), keepdim=True))).view(nodes, nodes, side, side))


def traced(poses: Tensor, frame: tuple[int, ...]) -> Path:
    """The path whose kernels, at whatever thickness suits best, are nearest to those of the poses."""
    with torch.inference_mode(False), torch.enable_grad():
        cloud = _cloud(geometry.thinned(poses.detach().clone()))
        places, side = geometry.middles(3, frame, cloud.dwell), geometry.local_side(poses)
        target, nodes = cloud.kernels(places, side, THICKNESS), _stretched(_knots(cloud), 2)
        unknowns = [part.clone().requires_grad_() for part in (nodes[:3], nodes[3:], nodes.new_tensor(0.2))]
        (points, log_dwell, log_thickness), rates = unknowns, (0.1, 0.08, 0.08)
        momenta, energies = ([torch.zeros_like(one) for one in unknowns] for _ in range(2))
        for n in range(1, STEPS + 1):
            misfit = _through(points, log_dwell).kernels(places, side, log_thickness.exp()) - target
            bends = (points.diff(n=2).square().sum(0) + 0.06).sqrt()
            loss = misfit.square().sum() / target.square().sum()
            loss = loss + BENDING * bends.mean() + HASTE * log_dwell.diff().square().mean()
            slopes = torch.autograd.grad(loss, unknowns)
            # Adam. torch's own would import its compiler, which takes longer than this whole fit.
            for unknown, slope, momentum, energy, rate in zip(unknowns, slopes, momenta, energies, rates, strict=True):
                momentum.lerp_(slope, max(0.1, 1 / n)), energy.lerp_(slope.square(), 1 / n)
                unknown.detach().sub_(rate * momentum / (energy.sqrt() + 1e-9))
    return _through(points.detach(), log_dwell.detach())


def _cloud(poses: Tensor) -> Path:
    """The poses that count, in no order, and centred."""
    kept = poses > geometry.FAINT * poses.max()
    points, dwell = (
        kept.nonzero().T * poses.new_tensor([[geometry.ROLL_STEP], [1], [1]]),
        poses[kept] / poses[kept].sum(),
    )
    return Path(points - (points @ dwell)[:, None], dwell)


def _knots(cloud: Path) -> Tensor:
    """(4, knots): points along the cloud's ridge in the order of the shortest way, and the log of their dwell."""
    scale = cloud.dwell.new_tensor([ROLL_SHARE, 1, 1])
    strongest = cloud.dwell.argsort(descending=True)[:2000]
    points, dwell = cloud.points.T[strongest] * scale, cloud.dwell[strongest]
    distances = torch.cdist(points, points) / SPACING
    density = (-1.5 * distances.square()).clamp_min(-30).exp() @ dwell
    least, chosen = LEAST_KNOT * density.max(), list[int]()
    while len(chosen) < MOST_KNOTS and density.max() > least:
        chosen.append(peak := int(density.argmax()))
        density = density * (distances[peak] > 1) * (1 - 0.8 * (-0.5 * distances[peak].square()).exp())
    knots = points[chosen] if len(chosen) > 1 else points[chosen] + points.new_tensor([[-0.3], [0.3]])
    for _ in range(3):  # each moves to the middle of what is nearest to it
        nearest = (-2 * (torch.cdist(points, knots) / SPACING).square()).softmax(1)
        weights = nearest * dwell[:, None] ** 1.5
        knots = weights.T @ points / weights.sum(0)[:, None]
    order = _shortest_way(torch.cdist(knots, knots).numpy(force=True) ** 1.5)
    return torch.cat([(knots / scale).T, (dwell @ nearest).log()[None]])[:, order]


def _shortest_way(costs: np.ndarray) -> list[int]:
    """Through all points, by 2-opt from a few greedy starts. A further point at no distance joins the two ends."""
    count, costs, ways = len(costs), np.pad(costs, (0, 1)), []
    for first in range(0, count, max(1, count // 6)):
        greedy = [count, first]
        while len(greedy) <= count:
            greedy.append(min(set(range(count)) - set(greedy), key=costs[greedy[-1]].__getitem__))
        way = np.array([*greedy, count])
        while True:
            starts, ends = way[:-1], way[1:]
            legs = costs[starts, ends]
            saving = np.triu(legs[:, None] + legs - costs[starts[:, None], starts] - costs[ends[:, None], ends], 2)
            if not saving.max() > 1e-4:
                break
            before, last = divmod(int(saving.argmax()), len(saving))
            way[before + 1 : last + 1] = way[last:before:-1].copy()
        ways.append((legs.sum(), way[1:-1].tolist()))
    return list(min(ways)[1])


def _through(nodes: Tensor, log_dwell: Tensor) -> Path:
    points, dwell = _stretched(nodes, SAMPLES), _stretched(log_dwell, SAMPLES)[0].softmax(0)
    return Path(points - (points @ dwell)[:, None], dwell)


def _stretched(rows: Tensor, factor: int) -> Tensor:
    return interpolate(rows[None], (rows.shape[1] - 1) * factor + 1, mode="linear", align_corners=True)[0]


def _drawn(positions: Tensor, side: int, thickness: Tensor | float) -> Tensor:
    """(..., side, T): a Gaussian of unit sum at each of (..., T), which count from the middle."""
    offsets = torch.arange(side, device=positions.device)[:, None] - side // 2
    return (((offsets - positions[..., None, :]) / thickness).square() / -2).clamp_min(-30).softmax(-2)
