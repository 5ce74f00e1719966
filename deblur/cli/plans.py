"""--plans: a picture's plan is kept, and used again while the picture and the flags that bear on it are the same."""

import hashlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..accept import Input, Options
from ..adoption import adopted
from ..examining import plans_for
from ..plan import Plan
from .parts import Part, stacked


def plans_of(parts: list[Part], source: Input, options: Options, progress: Callable[[float], None]) -> list[Plan]:
    paths = [part.task.plan_for(part.numbers[0]) for part in parts]
    digests = [_digest(part, source, options) if path else "" for part, path in zip(parts, paths, strict=True)]
    plans = {}
    for n, path in enumerate(paths):
        if path and path.exists() and (plan := Plan.load(path)).digest == digests[n]:
            (plans[n],) = adopted(plan, _some(source, [n]), replace(options, reference=None))
    if missing := [n for n in range(len(parts)) if n not in plans]:
        found = plans_for(_some(source, missing), options, progress, [parts[n].film for n in missing])
        for n, plan in zip(missing, found, strict=True):
            plans[n] = replace(plan, digest=digests[n])
            if path := paths[n]:  # at once, so that an interrupted solve does not cost the search
                plans[n].save(path)
    return [plans[n] for n in range(len(parts))]


def _some(source: Input, numbers: list[int]) -> Input:
    if len(numbers) == len(source.pixels):
        return source
    valid = None if source.valid is None else source.valid[numbers]
    return source._replace(pixels=stacked([source.pixels[n] for n in numbers]), valid=valid)


def _digest(part: Part, source: Input, options: Options) -> str:
    """Of all that examining reads."""
    known = tuple(source.tone), source.white, source.saturation, source.voxel, int(source.access)
    asked = options.sought, options.fidelity, options.linear, options.region, options.exact
    digest = hashlib.sha256(repr([known, asked]).encode())
    for tensor in part.values, part.valid, options.kernel, None if options.field is None else options.field.kernels:
        # With the channels last, as files hold them, so that nothing is copied.
        array = np.zeros(0) if tensor is None else np.ascontiguousarray(tensor.movedim(0, -1).numpy(force=True))
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(array.data)
    return digest.hexdigest()
