"""A plan that was made earlier, checked against the pictures and the options that it is now to serve."""

from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from .accept import require_finite
from .engine.model import Model, selected
from .engine.options import Options
from .estimate.input import Access, Input
from .plan import Plan
from .tensors import arrays


def adopted(plans: Plan | Sequence[Plan], source: Input, options: Options) -> list[Plan]:
    """One for each picture, on the device of the solve. A single plan serves all."""
    count = len(source.pixels)
    if not all(isinstance(one, Plan) for one in (plans if isinstance(plans, (list, tuple)) else [plans])):
        raise TypeError(f"plan must be a Plan, or one for each picture; got {type(plans).__name__}. See Plan.load")
    if isinstance(plans, Plan):
        own = [_for(plans, source, options)] * count
    elif len(plans) == count:
        own = [_for(plan, source, options) for plan in plans]
    else:
        raise ValueError(f"there are {len(plans)} plans for {count} picture(s)")
    for n, plan in enumerate(own):
        pixels, reference, valid = (
            selected(one, slice(n, n + 1)) for one in (source.pixels, options.reference, source.valid)
        )
        if valid is not None:
            own[n] = replace(plan, valid=valid if plan.valid is None else valid & plan.valid)
        assert pixels is not None
        require_finite(pixels, reference, own[n].valid, source.access >= Access.FAULTS)
    return own


def _for(plan: Plan, source: Input, options: Options) -> Plan:
    shape, main = tuple(source.pixels.shape[1:]), plan.models[0]
    if shape != plan.shape:
        raise ValueError(f"the plan is for a picture of {_described(plan.shape)}, but this one has {_described(shape)}")
    for clashes, what in (
        (options.region not in (None, plan.region), "this region"),
        (options.linear and main.tone is None, "linear=True"),
        (options.fidelity not in (None, main.fidelity), "photon noise"),
        (options.is_users_own and (main.tone is not None or plan.splits_channels), "your own prior or constraint"),
    ):
        if clashes and plan.blur != "none":
            raise ValueError(f"the plan was not made for {what}; give examine the same keywords")
    factor = arrays.white_of(source.pixels.dtype) / arrays.white_of(plan.dtype)
    has_levels = factor < 1 and not source.has_tone_curve and (main.tone or main.clipping) is not None
    if has_levels and arrays.known_true(source.pixels > 8, source.access >= Access.FAULTS):
        raise ValueError(f"the plan is for {plan.dtype}, and serves another type only if that runs from 0 to 1")

    def here(tensor: Tensor) -> Tensor:
        return tensor.to(source.like)

    def model_here(model: Model) -> Model:
        return model._replace(
            kernel=here(model.kernel),
            field=model.field and replace(model.field, kernels=here(model.field.kernels)),
            tone=model.tone and model.tone._replace(white=factor * model.tone.white),
            clipping=model.clipping and factor * model.clipping,
        )

    return replace(
        plan,
        dtype=source.pixels.dtype,
        models=tuple([model_here(model) for model in plan.models]),
        kernel=here(plan.kernel),
        grid=None if plan.grid is None else here(plan.grid),
        valid=None if plan.valid is None else plan.valid.to(source.pixels.device),
    )


def _described(shape: tuple[int, ...]) -> str:
    return f"{'x'.join(map(str, reversed(shape[1:])))} pixels in {shape[0]} channel(s)"
