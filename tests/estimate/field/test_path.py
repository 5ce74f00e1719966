import numpy as np
import torch
from scipy import ndimage

from deblur.estimate.field.path import traced
from deblur.estimate.field.poses import ROLL_STEP

T = np.linspace(-1, 1, 400)
TRUE = np.stack([3 * T, 6 * np.cos(2 * T), 9 * T])
TRUE -= TRUE.mean(1, keepdims=True)


def cloud():
    steps = (TRUE / [[ROLL_STEP], [1], [1]]).T
    poses = np.histogramdd(steps, [np.arange(side + 1) - side / 2 for side in (11, 31, 31)])[0]
    return torch.tensor(ndimage.gaussian_filter(poses / poses.sum(), (0.8, 1.2, 1.2))).float()


def test_the_line_in_a_thick_cloud_is_found():
    path = traced(cloud(), (600, 800))
    distances = np.linalg.norm(path.points.numpy()[:, :, None] - TRUE[:, None], axis=0)
    assert distances.min(1) @ path.dwell.numpy() < 0.6 and distances.min(0).mean() < 0.8


def test_it_needs_no_gradients_of_the_caller():
    expected = traced(cloud(), (600, 800)).grid(2, (600, 800))
    with torch.inference_mode():
        torch.testing.assert_close(traced(cloud(), (600, 800)).grid(2, (600, 800)), expected)


def test_a_camera_at_rest_gives_a_speck():
    poses = torch.zeros(5, 9, 9)
    poses[2, 4, 4] = 1
    grid = traced(poses, (400, 400)).grid(1, (400, 400))
    assert max(grid.shape[2:]) <= 5 and (grid.amax((2, 3)) > 0.4).all()
