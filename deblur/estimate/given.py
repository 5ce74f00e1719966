"""What the user said about how the pictures were made."""

from typing import NamedTuple

from torch import Tensor

from ..tensors.colour import ToneCurve
from ..tensors.varying import PlacedGrid
from .search.film import Keyframes


class Given(NamedTuple):
    """None stands for "find out". Numbers per picture are (B, 1, 1, ...), in the precision and place of the solve."""

    kernel: Tensor | None
    field: PlacedGrid | None  # where the blur varies; `kernel` is then the middle one
    blur: str  # without a kernel, what to look for: "auto", "shake", "defocus" or "stars"
    valid: Tensor | None
    white: float | None  # the full scale of 8- and 16-bit pictures, at which they clip
    saturation: float | None  # a lower level at which a file says that it clips
    may_clip: bool  # also at a level that nothing has told
    tone: ToneCurve
    linear: bool | None  # whether the blur came before `tone`
    noise: Tensor | None
    photons: bool
    strength: Tensor
    voxel: tuple[float, float, float] | None
    is_subject: bool  # the user chose this part as blurred, so sharp bits of background in it do not count
    may_sync: bool  # the host may wait for the device
    reads_pixels: bool  # the host may look at the pixels, and choose by them
    doubts_kernel: bool  # worth the time of a second opinion
    kernel_error: Tensor | None = None  # relative, of a free-form estimate; zero for any other
    is_rough: bool = False  # as in `Formation`
    has_lamps: bool = False  # likewise
    films: tuple[Keyframes | None, ...] = ()  # for each picture that is one of a file's pages, what those showed so far
