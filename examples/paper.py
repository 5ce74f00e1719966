"""The paper's experiment: a 7x7 Gaussian blur, and the SNR after each iteration of Algorithm 3.2."""

import skimage.data
import torch
from show import show

import deblur

torch.manual_seed(0)
sharp, kernel = torch.tensor(skimage.data.camera()[40:296, 130:386]) / 255, deblur.kernels.gaussian(7, 4.0)
blurred = deblur.Blur(kernel, "reflect")(sharp) + 0.003 * torch.randn_like(sharp)
result = deblur.restore(blurred, kernel, reference=sharp)
assert result.history.snr[-1] > result.history.snr[0] + 1
show({"original": sharp, "blurred": blurred, "restored": result.image}, result.history.snr)
