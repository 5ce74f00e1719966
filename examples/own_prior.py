"""Your own prior: a page is ink or paper, so its values should stay between the two and seldom change."""

import skimage.data
import torch
from show import show

import deblur


def page_prior(x: torch.Tensor) -> torch.Tensor:
    steps = sum((x.diff(dim=axis).square() + 0.01).sqrt().sum((1, 2, 3)) for axis in (2, 3))
    return 5e-4 * steps + 0.2 * (x - x.clamp(0, 1)).square().sum((1, 2, 3))


torch.manual_seed(0)
sharp, kernel = (torch.tensor(skimage.data.page()[:130, 190:]) > 140).float(), deblur.kernels.disk(2.5)
blurred = deblur.Blur(kernel, "reflect")(sharp) + 0.01 * torch.randn_like(sharp)
usual, own = (deblur.restore(blurred, kernel, prior=prior).image for prior in ("tv", page_prior))
assert deblur.snr(sharp, own) > deblur.snr(sharp, usual)
show({"blurred": blurred, "total variation": usual, "your prior": own})
