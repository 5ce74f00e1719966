"""The poses at one scale. Strong edges give them their shape, and the spectrum their weights."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ...tensors import fourier, patches
from ...tensors.filters import block_mean
from ...tensors.fourier import Shape
from ..blur import support
from ..blur.free_form import EdgeFit, edge_costs
from ..blur.likelihood import model_for
from ..blur.polish import Ascent, likeliest
from ..blur.pyramid import View
from . import poses as geometry

TILES = 5  # along the longer side, at most
SMALLEST_TILE, LARGEST_TILE = 36, 112  # pixels a side
SMALLEST_CROP, LARGEST_CROP = 64, 128  # likewise, for a spectrum
ROUNDS, FIRST_EDGE_COST, LAST_EDGE_COST = 4, 0.15, 0.03
FIT_STEPS = 12
BLANK = 1e-3  # of the crops' mean power. A clipped sky has no noise, and any kernel would explain it without bound


ASCENT = Ascent(steps=16, rate=0.18, anchor=0.005)


class Temper(NamedTuple):
    peak_cut: float = 0.06  # the share of the peak under which a pose is dropped
    ridge: float = 0.05
    ink: float = 0.0  # as in `free_form.refined`
    free_scales: int = 0  # the first ones, at which the poses are only a blob, and no line is drawn through them


def fitted_to_edges(view: View, poses: Tensor, temper: Temper) -> Tensor:
    picture, rolls, side = view.light, len(poses), poses.shape[-1]
    frame, local = tuple(picture.shape[2:]), geometry.local_side(poses)
    counts = [min(TILES, max(2, round(length / max(SMALLEST_TILE, max(frame) / TILES)))) for length in frame]
    tile = tuple(
        min(length, min(length // count, LARGEST_TILE) + local // 2)
        for length, count in zip(frame, counts, strict=True)
    )
    corners = _busiest(picture, tile, counts)
    places = geometry.places_of(corners, tile, frame, poses)
    layers = torch.cat([picture, view.known.gt(0.99), view.unclipped.gt(0.8)], 1)
    pictures, known, trusted = patches.cut_out(layers[0], corners, tile).transpose(0, 1).split(1, 1)

    turns = geometry.Turns(poses, places)
    kernels, grid = turns.kernels(poses), (fourier.fast_length(local + side, 2),) * 2
    fit = EdgeFit(pictures, known, trusted, torch.ones_like(known), 1.0, temper.ink, kernels)
    back, reach = geometry.shifts(places, rolls - 1, grid).conj().resolve_conj(), min(local, grid[0] // 2) - 1
    for n, cost in enumerate(edge_costs(picture, FIRST_EDGE_COST, LAST_EDGE_COST, ROUNDS, adapts=1)):
        normal, slope = fit.equations(kernels, cost, renew=n % 3 == 0)
        normal = normal[:, :, local - 1 - reach : local + reach, local - 1 - reach : local + reach]
        # A busy tile must not outvote the others, since only their differences show the roll.
        energies = normal[:, :, reach, reach, None, None]
        votes = 1 / (energies + energies.mean() / 2 + 1e-12)
        votes = votes / ((votes * energies).sum() + 1e-12)
        poses = _improved(
            poses,
            back,
            fourier.transfer(normal * votes, grid).real,
            fourier.transfer(slope * votes, grid),
            grid,
            temper,
        )
        kernels = turns.kernels(poses)
    return poses


def fitted_to_spectra(view: View, poses: Tensor) -> Tensor:
    """Edges favour the poses that are bright already, and this evens that out."""
    frame = tuple(view.light.shape[2:])
    side = min(max(SMALLEST_CROP, min(min(frame) // 3, LARGEST_CROP)), min(frame)) // 8 * 8
    if geometry.local_side(poses) > side:
        return poses
    shape, counts = (side, side), [min(TILES, math.ceil(2 * length / side) - 1) for length in frame]
    model, corners = model_for(shape, poses.device), _busiest(view.light, shape, counts)
    crops = patches.cut_out(view.light[0], corners, shape)[None]
    if not view.unclipped.gt(0.8).all():
        crops = patches.faded(crops, patches.cut_out(view.unclipped[0].gt(0.8).to(crops), corners, shape)[None])[0]
    power = patches.periodogram(crops[0, 0], shape).flatten(1)[:, model.bins]
    energies = power.mean(1, keepdim=True)
    live = energies[:, 0] >= BLANK * energies.mean()
    power = (power / (energies + 1e-20) + 1e-10)[live]
    turns = geometry.Turns(poses, geometry.places_of(corners, shape, frame, poses)[live])
    return likeliest(poses[None], power, model, ASCENT, turns)[0]


def fitted_to_kernels(kernels: Tensor, places: Tensor, poses: Tensor) -> Tensor:
    """To kernels (N, 1, side, side) that were seen at these places."""
    rolls, side = len(poses), poses.shape[-1]
    grid = (fourier.fast_length(max(kernels.shape[-1], geometry.local_side(poses) + side), 2),) * 2
    back = geometry.shifts(places, rolls - 1, grid).conj().resolve_conj() / len(places)
    for _ in range(3):
        present = fourier.transfer(geometry.Turns(poses, places).kernels(poses), grid)
        # Where a streak is clipped its centre is unsure, so each is laid on what the poses give there.
        seen = fourier.transfer(kernels, grid)
        overlap = fourier.inverse(present * seen.conj() * torch.exp(-fourier.laplacian(grid, poses)), grid)
        best = overlap.flatten(1).argmax(1).view(-1, 1, 1, 1)
        misfit = seen * fourier.shift((best // grid[1]).to(poses), (best % grid[1]).to(poses), grid) - present
        poses = _improved(poses, back, torch.ones_like(misfit.real), misfit, grid, Temper())
    return poses


def _improved(poses: Tensor, back: Tensor, normal: Tensor, slope: Tensor, grid: Shape, temper: Temper) -> Tensor:
    """From the spectra of each place's normal equations. `back` undoes each difference between two rolls."""
    rolls, side = len(poses), poses.shape[-1]
    pull = fourier.inverse((back[:, rolls // 2 : rolls // 2 + rolls] * slope).sum(0), grid)
    fitted = _least_squares(
        poses, (back * normal).sum(0), pull.roll((side // 2, side // 2), (1, 2))[:, :side, :side], grid, temper.ridge
    )
    smooth = support.smoothed(fitted[None])[0]
    poses = fitted * (smooth > temper.peak_cut * smooth.max()) + 1e-9 * poses
    return poses / poses.sum()


def _busiest(picture: Tensor, patch: Shape, counts: list[int]) -> list[Shape]:
    """The first corner of a patch for each cell. Where a cell has room to spare, its patch takes the most slopes."""
    frame, starts = tuple(picture.shape[2:]), []
    for length, side, count in zip(frame, patch, counts, strict=True):
        cell = length // count
        even = [[n * (length - side) // max(1, count - 1)] for n in range(count)]
        starts.append(
            even if cell < side + 16 else [list(range(n * cell, (n + 1) * cell - side + 1, 8)) for n in range(count)]
        )
    slopes = block_mean(block_mean(picture, 2).diff(dim=2).diff(dim=3).abs(), 4)
    size = [max(1, min(side // 8, length)) for side, length in zip(patch, slopes.shape[2:], strict=True)]
    busy = avg_pool2d(avg_pool2d(slopes, (size[0], 1), 1), (1, size[1]), 1)[0, 0].numpy(force=True)
    return [
        max(
            ((y, x) for y in rows for x in columns),
            key=lambda at: busy[min(at[0] // 8, len(busy) - 1), min(at[1] // 8, busy.shape[1] - 1)],
        )
        for rows in starts[0]
        for columns in starts[1]
    ]


def _least_squares(start: Tensor, gram: Tensor, pull: Tensor, grid: Shape, ridge: float) -> Tensor:
    """Non-negative, by accelerated projected gradients. The normal matrix is a convolution along all three axes."""
    rolls, side = len(start), start.shape[-1]
    shape = (fourier.fast_length(len(gram), 1), *grid)
    gram = torch.cat([gram, gram.new_zeros(shape[0] - len(gram), *gram.shape[1:])]).roll(1 - rolls, 0)
    gain = torch.fft.fft(gram, dim=0).real.to(gram.dtype)

    def applied(poses: Tensor) -> Tensor:
        return fourier.inverse(fourier.forward(poses, shape).mul_(gain), shape)[:rolls, :side, :side]

    target, probe = pull + applied(start), torch.ones_like(start)
    for _ in range(3):  # the power method, for the longest step that is safe
        probe = applied(probe / (probe.norm() + 1e-20))
    step, poses, ahead = 1 / (1.2 * probe.norm() + ridge), start, start
    for n in range(FIT_STEPS):
        following = (ahead + step * (target - applied(ahead) - ridge * ahead)).clamp_min(0)
        poses, ahead = following, torch.lerp(following, poses, -n / (n + 3))
    return poses
