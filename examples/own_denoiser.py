"""Plug-and-play: any function(x, sigma) is a prior. This one is scikit-image's non-local means."""

import skimage.data
import torch
from show import show
from skimage.restoration import denoise_nl_means

import deblur


def non_local_means(x: torch.Tensor, sigma: torch.Tensor) -> torch.Tensor:
    return torch.tensor(denoise_nl_means(x[0, 0].numpy(), 5, 5, h=0.8 * float(sigma), sigma=float(sigma)))[None, None]


torch.manual_seed(0)
sharp = torch.tensor(skimage.data.camera()[60:188, 170:298]) / 255
blurred = deblur.Blur("motion:11,30", "reflect")(sharp) + 0.01 * torch.randn_like(sharp)
result = deblur.restore(blurred, "motion:11,30", prior=deblur.Denoiser(non_local_means), reference=sharp)
assert result.history.snr[-1] > deblur.snr(sharp, blurred) + 3
show({"blurred": blurred, "restored": result.image}, {"non-local means": result.history.snr})
