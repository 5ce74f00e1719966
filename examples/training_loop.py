"""A batch in a training loop: the layer learns the blur from sharp and blurred pairs."""

import skimage.data
import torch
from show import show

import deblur

torch.manual_seed(0)
sharp = (torch.tensor(skimage.data.camera()[60:188, 170:298]) / 255).unfold(0, 64, 64).unfold(1, 64, 64)
sharp = sharp.reshape(4, 1, 64, 64)
blurred = deblur.Blur(deblur.kernels.motion(6, 30), "reflect")(sharp) + 0.003 * torch.randn_like(sharp)

logits = torch.zeros(7, 7, requires_grad=True)
layer, optimiser, losses = deblur.Deblur(noise=0.005, iterations=3), torch.optim.Adam([logits], lr=0.2), []
for _ in range(40):
    restored = layer(blurred, logits.exp())
    loss = (restored - sharp).square().mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    losses.append(loss.item())
assert losses[-1] < losses[0] / 5
show({"blurred": blurred[0, 0], "restored": restored[0, 0].detach(), "learned": (logits - logits.max()).exp().detach()})
