"""A plan as a .npz file. docs/development.md has the format."""

import io
import json
import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .choices import PRIORS
from .engine.mending import Flaws
from .engine.model import FIDELITIES, Model
from .files import npz
from .files.atomic import write_atomically
from .files.errors import naming
from .judge.mixing import Blend
from .kernels.specs import MAX_KERNEL_SAMPLES
from .plan import Plan
from .tensors import arrays
from .tensors.colour import ToneCurve
from .tensors.varying import PlacedGrid

VERSION = 1
MAX_TEXT_BYTES, MAX_MODELS = 2**20, 16
PLAIN = (
    "shape",
    "blur",
    "description",
    "notes",
    "splits_channels",
    "downscale",
    "blend",
    "region",
    "sharpness",
    "digest",
)


def write(path: Path, plan: Plan) -> None:
    with naming(path, "cannot be written: "):
        write_atomically(path, encoded(plan), overwrite=True)


def read(path: Path) -> Plan:
    with naming(path):
        return decoded(path.read_bytes())


def encoded(plan: Plan) -> bytes:
    tensors, models = {"kernel": plan.kernel, "grid": plan.grid, "valid": plan.valid}, []
    for n, model in enumerate(plan.models):
        field = model.field
        tensors |= {f"kernel_{n}": model.kernel, f"grid_{n}": None if field is None else field.kernels}
        numbers = {name: value for name, value in model._asdict().items() if name != "kernel"}
        models.append(numbers | {"field": field and [field.first, field.spacing]})
    tensors["weights"], stripes, flickers, comb = plan.flaws or Flaws()
    facts = {name: getattr(plan, name) for name in PLAIN} | {"stripes": stripes, "flickers": flickers, "comb": comb}
    text = json.dumps(facts | {"dtype": str(plan.dtype).removeprefix("torch."), "models": models}, allow_nan=False)
    members = {name: tensor.numpy(force=True) for name, tensor in tensors.items() if tensor is not None}
    return npz.encode({"version": np.array(VERSION), "plan": np.frombuffer(text.encode(), np.uint8), **members})


def decoded(data: bytes) -> Plan:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        raise ValueError("it is no plan, or it is cut off")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            version = _member(archive, "version", 1).item()
            if version == VERSION:
                return _plan(archive)
            _require(isinstance(version, int) and version > VERSION, "version")
    except Exception as error:  # zipfile, zlib, NumPy and JSON each raise their own
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise ValueError(f"it is no plan, or it is damaged: {cause}") from None
    raise ValueError(f"the plan is of version {version}, and this deblur reads up to {VERSION}; upgrade deblur")


def _plan(archive: zipfile.ZipFile) -> Plan:
    facts = json.loads(_member(archive, "plan", MAX_TEXT_BYTES).tobytes())
    shape, dtype = _whole_numbers(facts, "shape", 1), getattr(torch, str(facts["dtype"]), None)
    _require(len(shape) in (3, 4), "shape")
    _require(isinstance(dtype, torch.dtype), "dtype")
    _require(0 < len(facts["models"]) <= MAX_MODELS, "models")
    models = tuple(_model(archive, n, own, shape) for n, own in enumerate(facts["models"]))
    _require(all(isinstance(one, str) for one in (facts["blur"], facts["description"], facts["digest"])), "text")
    _require(isinstance(facts["notes"], list) and all(isinstance(one, str) for one in facts["notes"]), "notes")
    downscale = _whole_numbers(facts, "downscale", 1)
    _require(downscale == (1, 1) or (downscale in ((1, 2), (2, 2)) and shape[:-2] == (3,)), "downscale")

    valid = region = blend = None
    if "valid.npy" in archive.namelist():
        valid = arrays.as_tensor(_member(archive, "valid", math.prod(shape)), "mask")
        _require(valid.dtype == torch.bool and valid.shape in ((1, *shape), (1, 1, *shape[1:])), "valid")
    if facts["region"] is not None:
        region = x, y, width, height = _whole_numbers(facts, "region", 0)
        _require(0 < width <= shape[-1] - x and 0 < height <= shape[-2] - y, "region")
    if facts["blend"] is not None:
        blend = Blend(*(_number(one, "blend") for one in facts["blend"]))
        _require(len(shape) == 3, "blend")
    stripes, weights = _whole_numbers(facts, "stripes", 2), None
    if "weights.npy" in archive.namelist():
        weights = _kernels(archive, "weights", lambda found: len(found) == 4 and found[:2] == (1, 1))
        _require(bool(((weights > 0) & (weights <= 1)).all()), "weights")
    flickers, comb = bool(facts["flickers"]), _number(facts.get("comb", 0), "comb", -math.inf)
    flaws = Flaws(weights, stripes, flickers, comb) if stripes or flickers or comb or weights is not None else None
    is_flat = len(shape) == 3 and min(shape[1:]) > 1 and stripes in ((), (2,), (3,), (2, 3))
    _require(
        len(shape) == 4 and not (stripes or comb) and weights is None if flickers else flaws is None or is_flat, "flaws"
    )
    return Plan(
        shape,
        dtype,  # type: ignore[arg-type]
        models,
        _kernels(archive, "kernel", lambda found: 2 <= len(found) <= len(shape) + 1),
        facts["blur"],
        facts["description"],
        tuple(facts["notes"]),
        _kernels(archive, "grid", lambda found: len(found) == 4) if "grid.npy" in archive.namelist() else None,
        valid,
        bool(facts["splits_channels"]),
        (downscale[0], downscale[1]),
        blend,
        region,  # type: ignore[arg-type]
        None if facts["sharpness"] is None else _number(facts["sharpness"], "sharpness", -math.inf),
        flaws,
        facts["digest"],
    )


def _model(archive: zipfile.ZipFile, n: int, facts: dict[str, Any], shape: tuple[int, ...]) -> Model:
    def positive(values: list[Any], count: int, name: str, least: float = 1e-6) -> tuple[float, ...]:
        _require(len(values) == count, name)
        return tuple(_number(one, name, least) for one in values)

    planes = (1, 1), (1, shape[0])
    kernel = _kernels(archive, f"kernel_{n}", lambda found: len(found) == len(shape) + 1 and found[:2] in planes)
    field, tone, most = facts["field"], facts["tone"], facts["most_iterations"]
    if field is not None:
        grid = _kernels(archive, f"grid_{n}", lambda found: len(found) == 4 and found[2:] == kernel.shape[2:])
        field = PlacedGrid(grid, positive(field[0], 2, "field", -math.inf), positive(field[1], 2, "field"))
    _require(facts["fidelity"] in FIDELITIES, "fidelity")
    _require(facts["prior"] in PRIORS, "prior")
    _require(most is None or (isinstance(most, int) and 0 < most <= 10_000), "most_iterations")
    return Model(
        kernel,
        field,
        str(facts["family"]),
        _number(facts["kernel_error"], "kernel_error"),
        tone and _tone(*tone),
        None if facts["clipping"] is None else _number(facts["clipping"], "clipping", -math.inf),
        positive(facts["spacing"], len(shape) - 1, "spacing"),
        facts["fidelity"],
        facts["prior"],
        _number(facts["strength_factor"], "strength_factor", 1e-6),
        most,
        _number(facts["shadow_error"], "shadow_error"),
        bool(facts["clips_at_black"]),
        bool(facts.get("has_lamps")),
    )


def _tone(white: Any, gamma: Any, bend: Any, pole: Any = 1.04) -> ToneCurve:
    _require(bend is None or (len(bend) == 2 and all(_number(one, "tone", -8) <= 8 for one in bend)), "tone")
    gamma = None if gamma is None else _number(gamma, "tone", 1e-6)
    return ToneCurve(_number(white, "tone", 1e-6), gamma, bend and tuple(bend), _number(pole, "tone", 1.001))


def _member(archive: zipfile.ZipFile, key: str, most: int) -> np.ndarray:
    return npz.member(archive, key, lambda shape: _require(math.prod(shape) <= most, key))


def _kernels(archive: zipfile.ZipFile, key: str, fits: Callable[[tuple[int, ...]], bool]) -> Tensor:
    array = _member(archive, key, MAX_KERNEL_SAMPLES)
    _require(fits(array.shape) and array.dtype.kind == "f" and bool(np.isfinite(array).all() and array.any()), key)
    return arrays.as_tensor(array, key)


def _number(value: Any, name: str, least: float = 0) -> float:
    _require(isinstance(value, (int, float)) and math.isfinite(value) and value >= least, name)
    return float(value)


def _whole_numbers(facts: dict[str, Any], name: str, least: int) -> tuple[int, ...]:
    _require(all(isinstance(one, int) and one >= least for one in facts[name]), name)
    return tuple(facts[name])


def _require(holds: bool, name: str) -> None:
    if not holds:
        raise ValueError(f"its entry {name!r} is impossible")
