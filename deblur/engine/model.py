"""How a picture was made, in numbers. The solve never learns why they are as they are, or who gave them."""

from typing import Any, NamedTuple, TypeVar

from torch import Tensor

from ..tensors.colour import ToneCurve
from ..tensors.filters import on_last_axes
from ..tensors.units import Units
from ..tensors.varying import PlacedGrid

Record = TypeVar("Record")
FIDELITIES = ("l2", "poisson", "log")


class Model(NamedTuple):
    """picture = tone(clip(kernel ∗ scene + noise)), and how far to rely on that."""

    kernel: Tensor  # (1 or B, 1 or C, ...), in the precision and on the device of the solve
    field: PlacedGrid | None = None  # where the blur varies; `kernel` is then the middle one
    family: str = "given"
    kernel_error: float = 0.0  # relative, of a kernel that was fitted tap by tap
    tone: ToneCurve | None = None  # None where the stored values themselves were blurred
    clipping: float | None = None  # stored values from this level only give a lower bound
    spacing: tuple[float, ...] = (1.0, 1.0)  # between samples along each axis, relative to the last
    fidelity: str = "l2"
    prior: str = "tv"  # where the user leaves that to us
    strength_factor: float = 1.0
    most_iterations: int | None = None  # where the kernel's own error limits the gain
    shadow_error: float = 0.0  # the share of a pixel's darkening that the kernel's error leaves unsure
    clips_at_black: bool = False  # a stored 0 only gives an upper bound
    has_lamps: bool = False  # far brighter than white, and clipped in the dark


class Statistics(NamedTuple):
    """What sets the prior under Gaussian noise. Each is (B, 1, 1, ...), for the picture at unit contrast."""

    noise: Tensor  # for RGB, that of the mean of the channels
    noise_colour: Tensor  # the log of the noise over its quietest ring: 0 if white, near 2 for an inexact kernel
    detail: Tensor  # the RMS gradient that a Wiener filter recovers
    colourfulness: Tensor  # that of the colour planes, as a share of `detail`
    passband: Tensor  # the share of frequencies that the blur lets through
    weights: Tensor | None = None  # a patch's spectrum: `noise`² over the noise at each frequency, where that is more


class Photons(NamedTuple):
    """What sets the prior under photon noise. Each is (B, 1, 1, ...), for the picture in counts."""

    floor: Tensor  # the camera's offset, under which no result lies
    level: Tensor  # the mean count
    slope_weight: Tensor
    bend_weight: Tensor
    edge: Tensor  # the slope, in sigmas of the noise, from which the prior takes it as an edge
    corner: Tensor  # likewise for the curvature


class Piece(NamedTuple):
    """What one solve is given: some pictures, or a tile. The pixels stay in their own type and place until then."""

    pixels: Tensor  # (B, C, ...)
    valid: Tensor | None  # (B, 1 or C, ...), true where a pixel is data
    model: Model
    units: Units  # of the light
    noise: Statistics | Photons
    strength: Tensor  # (B, 1, 1, ...)
    downscale: tuple[int, int] = (1, 1)  # 2 where most of the solve is at half the size: of brightness, and of colour
    reference: Tensor | None = None
    compared_in: ToneCurve | None = None  # with a curve, the reference's light counts and not its stored values

    def window(self, spans: tuple[slice, ...]) -> "Piece":
        inner, field = on_last_axes(spans), self.model.field
        valid, reference = (None if part is None else part[inner] for part in (self.valid, self.reference))
        field = field.from_corner([span.start for span in spans]) if field is not None and spans else field
        model = self.model._replace(field=field)
        return self._replace(pixels=self.pixels[inner], valid=valid, model=model, reference=reference)


def selected(value: Record, which: slice) -> Record:
    """Some pictures of a tensor, or of every tensor in a record. A tensor of one row serves all pictures."""
    record: Any = value
    if isinstance(record, Tensor):
        record = record if len(record) == 1 else record[which]
    elif hasattr(record, "_fields"):
        record = type(record)(*[selected(field, which) for field in record])
    return record
