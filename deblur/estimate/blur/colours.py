"""A lens, or the air, may blur each colour by a different amount. One kernel for all would widen the fringes."""

from collections.abc import Sequence

from ...kernels.shakes import stack
from ...kernels.shapes import length_of
from .candidates import Candidate
from .parametric import fitted_blurs
from .pyramid import Pyramid

UNLIKE = 1.17  # the widest over the narrowest. Under one Gaussian, a colourful scene's fits differ by up to 1.1
CONVINCING = 0.45  # the least support of each colour's fit


def blur_by_colour(channels: Sequence[Pyramid]) -> Candidate | None:
    """None unless each channel plainly has a round blur, and their sizes differ."""
    if len(channels) < 2:
        return None
    fits = []
    for channel in channels:
        found = [] if channel.is_flat else fitted_blurs([channel])[0]
        if not (found and found[0].is_round and found[0].support > CONVINCING):
            return None
        fits.append(found[0])
    sizes = [length_of(fit.kernel) for fit in fits]
    if max(sizes) < UNLIKE * min(sizes):
        return None
    middle = fits[sizes.index(sorted(sizes)[len(sizes) // 2])]
    return middle._replace(
        by_channel=stack([fit.kernel for fit in fits])[:, 0],
        description=f"{middle.description} that differs by colour",
        is_exact=True,
    )
