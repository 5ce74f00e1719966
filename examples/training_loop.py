"""A training loop: pictures of unequal sizes get random blurs, and the strength is learned through the solve."""

import skimage.data
import torch
from show import show
from torch.utils.data import DataLoader

import deblur
from deblur import kernels, transforms

torch.manual_seed(0)
scene = torch.tensor(skimage.data.camera())[None] / 255
crops = [scene[:, 60 + 20 * n : 140 + 24 * n, 180 : 280 - 6 * n] for n in range(4)]
loader = DataLoader(crops, batch_size=4, collate_fn=transforms.collate)

log_strength = torch.tensor(3.0, requires_grad=True)  # far too smooth
optimiser, losses = torch.optim.Adam([log_strength], lr=0.3), []
for _ in range(12):
    for sharp, mask in loader:
        drawn = [kernels.shake(9) for _ in sharp]
        blurred = transforms.RandomBlur(iter(drawn).__next__)(sharp) + 0.01 * torch.randn_like(sharp)
        restored = deblur.Deblur(strength=log_strength.exp(), iterations=3)(blurred, kernels.stack(drawn), mask)
        loss = ((restored - sharp) * mask).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
assert sum(losses[-3:]) < 0.7 * sum(losses[:3])
show({"sharp": sharp[0, 0], "blurred": blurred[0, 0], "restored": restored[0, 0].detach()})
