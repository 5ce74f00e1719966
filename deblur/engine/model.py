"""How a picture was made, and what is to be solved. The solve does not care which fields the user gave."""

from typing import Any, NamedTuple, TypeVar

from torch import Tensor

from ..tensors.colour import ToneCurve
from ..tensors.filters import on_last_axes
from ..tensors.units import Units
from ..tensors.varying import PlacedGrid

Record = TypeVar("Record")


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


class Formation(NamedTuple):
    """picture = tone(clip(kernel ∗ scene + noise)), where it is valid."""

    valid: Tensor | None  # (B, 1 or C, ...), true where a pixel is data
    tone: ToneCurve | None  # None where the stored values themselves were blurred
    clipping: float | None  # stored values from this level only give a lower bound
    kernel: Tensor  # (1 or B, 1 or C, ...), in the precision and on the device of the solve
    units: Units  # of the light
    noise: Statistics | Photons
    spacing: tuple[float, ...]  # between samples along each axis, relative to the last
    field: PlacedGrid | None = None  # where the blur varies; `kernel` is then the middle one
    is_rough: bool = False  # a camera's file, under a doubted kernel or a field
    has_lamps: bool = False  # so bright that the error of a rough kernel would ring round them


class Observation(NamedTuple):
    """The pictures stay in their own type and place until a piece of them is solved."""

    picture: Tensor  # (B, C, ...)
    formation: Formation
    strength: Tensor  # (B, 1, 1, ...)
    reference: Tensor | None = None
    compared_in: ToneCurve | None = None  # with a curve, the reference's light counts and not its stored values

    def pictures(self, which: slice) -> "Observation":
        return selected(self, which)

    def window(self, spans: tuple[slice, ...]) -> "Observation":
        valid, reference = (
            None if part is None else part[on_last_axes(spans)] for part in (self.formation.valid, self.reference)
        )
        field = self.formation.field
        field = field.from_corner([span.start for span in spans]) if field is not None and spans else field
        formation = self.formation._replace(valid=valid, field=field)
        return self._replace(picture=self.picture[on_last_axes(spans)], formation=formation, reference=reference)


def selected(value: Record, which: slice | list[int]) -> Record:
    """Some pictures of a tensor, or of every tensor in a record. A tensor of one row serves all pictures."""
    record: Any = value
    if isinstance(record, Tensor):
        record = record if len(record) == 1 else record[which]
    elif hasattr(record, "_fields"):
        record = type(record)(*[selected(field, which) for field in record])
    return record
