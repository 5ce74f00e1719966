"""Sharp pixels that the blur never touched: borders, stamps, hot pixels and the like."""

import math

import torch
from torch import Tensor

from ...engine.canvas import Canvas, filled
from ...engine.model import selected
from ...kernels.shapes import gaussian
from ...tensors import fourier, patches
from ...tensors.filters import inpainted, local_max
from ...tensors.units import thinned

TILE, TILE_MARGIN, BAND = 1024, 32, 2**22
# An outlier passes this many robust sigmas and this share of the picture's range.
SIGMAS, LEAST_JUMP = 6.0, 0.07
MOST_OUTLIERS = 0.06  # of a tile; more is a sharp picture, or a wrong kernel
TYPICAL_JUMP = 0.2  # of what was added later; the outliers of a sharp scene lie mostly just over the least
SMOOTHNESS, ROUNDS = 0.01, 4
GLARE = 200  # times the range of the rest. From about there, `LEAST_NOISE` of the contrast passes the true noise
SCENE = 20  # times the noise, which the rest must span. On a blank sky, the bright pixels are the picture
LAMP = 0.75  # clipped pixels that hold this much of the kernel can be one blurred light


def without_outliers(
    batch: Tensor, valid: Tensor | None, kernel: Tensor | None, clippings: list[float | None], like: Tensor
) -> tuple[Tensor | None, list[int]]:
    """The mask, and how many pixels it newly hides in each picture. An unknown kernel is taken to be a slight one."""
    counts, masks = [0] * len(batch), {}
    if min(batch.shape[2:]) < patches.SMALLEST_SIDE:
        return valid, counts
    blur = gaussian(9, 1.2)[None, None].to(like) if kernel is None else kernel.mean(1, keepdim=True)
    grey = grey_of(batch, valid, like)
    if (glare := _glare(grey, max(blur.shape[2:]))) is not None:
        valid = ~glare.to(batch.device) if valid is None else valid & ~glare.to(valid.device)
        counts, grey = glare.flatten(1).sum(1).tolist(), grey_of(batch, valid, like)
    bands = grey.tensor_split(math.ceil(grey[0].numel() / BAND), 2)  # so that no difference is as large as the picture
    suspects = torch.stack([_has_flat_edge(grey), *(_has_jumps(band, stark=kernel is None) for band in bands)]).any(0)
    for n in suspects.nonzero().flatten().tolist():
        one = slice(n, n + 1)
        known = (
            torch.ones_like(grey[one], dtype=torch.bool)
            if valid is None
            else valid[one].all(1, keepdim=True).to(like.device)
        )
        clipped = known & clipped_in(batch[one], clippings[n]).to(like.device)
        from .borders import flat_margins  # SciPy is slow to import, and rarely needed

        outliers = (
            torch.from_numpy(flat_margins(grey[n, 0].numpy(force=True), clipped[0, 0].numpy(force=True))).to(known)
            & known
        )
        outliers = outliers | _outliers_in_tiles(
            grey[one], known & ~outliers, clipped, selected(blur, one).float(), kernel is None
        )
        if 0 < (count := int(outliers.sum())) < 0.9 * int(known.sum()):
            masks[n], counts[n] = ~outliers.to(batch.device), counts[n] + count
    if not masks:
        return valid, counts
    whole = torch.ones_like(next(iter(masks.values())))
    found = torch.cat([masks.get(n, whole) for n in range(len(batch))])
    return found if valid is None else found & valid, counts


def clipped_in(picture: Tensor, clipping: float | None) -> Tensor:
    """(1, 1, H, W): in any channel."""
    clipped = torch.zeros_like(picture[:, :1], dtype=torch.bool)
    for plane in picture[0] if clipping is not None else []:
        clipped |= plane.float() >= (clipping or torch.inf)
    return clipped


def grey_of(batch: Tensor, valid: Tensor | None, like: Tensor) -> Tensor:
    """From about 0 to 1. The range is that of most pixels, so that a hot one does not set it."""
    grey = batch[:, :1].to(like, copy=True)
    for plane in batch[:, 1:].split(1, 1) if batch.shape[1] > 1 else ():
        for sums, rows in zip(grey.split(TILE, 2), plane.split(TILE, 2), strict=True):
            sums += rows.to(like)
    if valid is not None:
        known = valid.all(1, keepdim=True).to(like.device)
        grey = inpainted(grey.masked_fill_(~known, 0), known.to(like))
    ordered = thinned(grey, 64**2).flatten(1).sort().values
    low, high = (ordered[:, int(share * (ordered.shape[1] - 1))].view(-1, 1, 1, 1) for share in (0.003, 0.997))
    return grey.sub_(low).div_(torch.where(high > low, high - low, torch.inf)).float()


def _glare(grey: Tensor, reach: int) -> Tensor | None:
    """A sun, or a stray value, so far beyond the rest of the scene that this would drown in its rings."""
    sample = thinned(grey, 32**2).flatten(1)
    low, high = sample.quantile(sample.new_tensor([0.02, 0.98]), 1).view(2, -1, 1, 1, 1)
    span, rows = high - low, grey.flatten(1)
    if not (rows.amax(1) - rows.amin(1) > 3 * span.flatten()).any():  # `aminmax` along an axis is 20 times slower
        return None
    is_scene = span > SCENE * _sigma(grey.diff(dim=3).abs()).clamp_min(1e-12)
    beyond = torch.maximum(grey - high, low - grey)
    is_spike = (beyond > 2 * span) & (local_max(-local_max(-beyond, 1), 1) <= 0)  # which no blur leaves
    glare = local_max(beyond > GLARE * span, reach) & (beyond > span)
    glare = torch.where(is_scene, glare | is_spike, glare & is_spike)
    return glare if glare.any() else None


def _has_jumps(grey: Tensor, stark: bool) -> Tensor:
    """A quick look, which spares most blurred pictures the rest, and with `stark` most sharp ones too."""
    found = []
    for axis in 2, 3:
        bend = grey.diff(n=2, dim=axis).abs_()
        least = (1.5 * SIGMAS * _sigma(bend)).clamp_min(2 * LEAST_JUMP)
        jumps = bend.amax((1, 2, 3)) > least.flatten()
        if stark and jumps.any():
            large = bend.clone().gt_(least)
            jumps &= bend.mul_(large).sum((1, 2, 3)) > (least.flatten() + TYPICAL_JUMP) * large.sum((1, 2, 3))
        found.append(jumps)
    return found[0] | found[1]


def _has_flat_edge(grey: Tensor) -> Tensor:
    lines = grey[:, 0, 0], grey[:, 0, -1], grey[:, 0, :, 0], grey[:, 0, :, -1]
    return torch.stack([line.amax(1) - line.amin(1) for line in lines]).amin(0) == 0


def _sigma(sizes: Tensor) -> Tensor:
    return thinned(sizes, 48**2).flatten(1).quantile(0.5, 1, interpolation="lower").view(-1, 1, 1, 1) / 0.6745


def _outliers_in_tiles(grey: Tensor, known: Tensor, clipped: Tensor, kernel: Tensor, stark: bool) -> Tensor:
    frame, outliers = tuple(grey.shape[2:]), torch.zeros_like(known)
    tile = tuple(min(TILE, length) for length in frame)
    starts = [
        sorted({*range(0, length - side, TILE - TILE_MARGIN), length - side})
        for length, side in zip(frame, tile, strict=True)
    ]
    for corner in ((top, left) for top in starts[0] for left in starts[1]):
        part, *masks = (patches.window(layer, corner, tile) for layer in (grey, known, clipped))
        if _has_jumps(part if masks[0].all() else inpainted(part, masks[0].float()), stark):
            patches.window(outliers, corner, tile).logical_or_(
                _outliers(part, masks[0].float(), masks[1].float(), kernel) > 0
            )
    return outliers & known


def _outliers(grey: Tensor, known: Tensor, clipped: Tensor, kernel: Tensor) -> Tensor:
    """The largest residuals of a Wiener fit are masked and filled in from the rest, until none stands out."""
    canvas = Canvas(grey if known.all() else inpainted(grey, known), kernel)
    precision, data, seen = canvas.unexplained(SMOOTHNESS * canvas.laplacian), canvas.data, canvas.embed(known)
    judged = seen
    if clipped.any():
        lamps = canvas.blur.A_adjoint(canvas.embed(clipped * known)).gt_(LAMP)
        judged = seen * (1 - local_max(lamps, max(kernel.shape[2:]) // 2 + 4))
    # The blur's own share of each sample is taken out, so that a residual is as large as the jump that left it.
    outliers, gain = torch.zeros_like(data), 1 / precision.mean().clamp_min(0.1)
    for n in range(ROUNDS):
        data = filled(data, 1 - seen + outliers, precision, [None] * 3)
        residual = fourier.filtered(data, precision).abs_().mul_(gain)
        if not n:
            floor = SIGMAS * _sigma(canvas.crop(residual))
            least = floor.clamp_min(LEAST_JUMP)
        residual *= judged * (1 - outliers)
        # A jump also raises the residual round it, so only those near the local peak are taken.
        found = (residual > torch.maximum(least, 0.4 * local_max(residual, 3))).float()
        if not n and not _stand_apart(residual, found, torch.maximum(floor * 0.75, least / 2.5)):
            break
        outliers += found
        if not found.any():
            break
    return canvas.crop(local_max(outliers, 1) if outliers.sum() < MOST_OUTLIERS * known.sum() else 0 * outliers)


def _stand_apart(residual: Tensor, found: Tensor, lesser: Tensor) -> bool:
    """A sharp subject, or an inexact kernel, leaves many more lesser residuals. What was added later does not."""
    elsewhere = (residual > lesser) * (1 - local_max(found, 3))
    return bool(elsewhere.sum() < 0.5 * found.sum()) and bool((residual * found).sum() > TYPICAL_JUMP * found.sum())
