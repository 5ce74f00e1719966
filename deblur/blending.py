"""How much of a solve's result is kept: place by place as the judge says, and then by the user's amount."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .engine.constraints import meet
from .engine.model import selected
from .engine.options import Options, Region
from .engine.priors.base import StagedPrior
from .estimate.input import Input
from .judge.mixing import ROWS, Blend, level_for, mix
from .plan import Plan
from .tensors import arrays

FEATHER = 6  # pixels over which a region blends into its surroundings


def blended(
    source: Input, results: Sequence[Tensor], plans: Sequence[Plan], options: Options
) -> tuple[Tensor, list[float]]:
    """The mix of each picture's results, and the share of its frame that is restored."""
    images, shares = [], []
    for n, plan in enumerate(plans):
        assert plan.blend is not None
        own, level = selected(source, slice(n, n + 1)), level_for(plan.models[0].kernel, source.pixels.shape[2:])
        # The learned prior was trained under wrong kernels, and holds back by itself. The judge need only mostly agree.
        blend = Blend.of(is_exact=True) if isinstance(options.prior, StagedPrior) else plan.blend
        image, share = mix(own.pixels, own.valid, [one[n : n + 1] for one in results], level, own.like.device, blend)
        images.append(image)
        shares.append(share)
    image = images[0] if len(images) == 1 else torch.cat(images)
    return image if options.constraint is None else meet(options.constraint, image.to(source.like)).to(image), shares


def faded(source: Input, image: Tensor, amount: float, region: Region | None, frame: Sequence[int]) -> Tensor:
    """`amount` of the way from the picture to the `image`, and less toward the rim of a region in this frame."""
    if amount == 0:
        return source.pixels.clone()
    if amount == 1 and region is None:
        return image
    dtype, (height, width) = arrays.working_dtype(image.dtype), image.shape[-2:]
    x, y = region[:2] if region else (0, 0)
    down, across = (_ramp(*along, image.device) for along in ((y, height, frame[0]), (x, width, frame[1])))
    bands = []
    for top in range(0, height, ROWS):  # so that a large picture is never copied whole as floats
        rows = (..., slice(top, top + ROWS), slice(None))
        before, weights = source.pixels[rows], amount * torch.outer(down[top : top + ROWS], across).to(dtype)
        after = arrays.cast(torch.lerp(before.to(dtype), image[rows].to(dtype), weights), image.dtype)
        bands.append(after if source.valid is None else arrays.where(source.valid[rows], after, before))
    return torch.cat(bands, -2)


def _ramp(start: int, size: int, length: int, device: torch.device) -> Tensor:
    """At the picture's own edge there is nothing to blend into."""
    places = torch.arange(size, device=device)
    inward = torch.minimum(places + FEATHER * (start == 0), size - 1 - places + FEATHER * (start + size == length))
    return ((inward + 1) / (FEATHER + 1)).clamp_max(1)
