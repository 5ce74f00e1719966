"""Your own operator: inpainting, enlarging and tomography, each a plain function with no transpose and no weight."""

import skimage.data
import torch
from show import show
from torch.nn.functional import affine_grid, avg_pool2d, grid_sample

import deblur

torch.manual_seed(0)
sharp = torch.tensor(skimage.data.camera()[70:166, 170:266])[None, None] / 255
kept, angles = torch.rand(96, 96) > 0.6, torch.arange(30) * torch.pi / 30
turns = torch.stack([angles.cos(), -angles.sin(), 0 * angles, angles.sin(), angles.cos(), 0 * angles], 1)
rays = affine_grid(1.4 * turns.view(30, 2, 3), [30, 1, 134, 134], align_corners=False).view(1, -1, 134, 2)
operators = {
    "inpainting": lambda x: x * kept,
    "enlarging": lambda x: avg_pool2d(x, 2),
    "tomography": lambda x: grid_sample(x, rays, align_corners=False).mean(3).view(1, 1, 30, 134),
}
data, results = {}, {}
for name, operator in operators.items():
    data[f"{name}: the data"] = seen = operator(sharp) + 0.002 * torch.randn_like(operator(sharp))
    results[name] = deblur.reconstruct(seen, operator, shape=sharp.shape, noise=0.002).image
    assert deblur.snr(sharp, results[name]) > 17
show(data | results, columns=3)
