import numpy as np
import torch
from samples import camera, photograph, psnr, shake
from scipy import signal

from deblur import kernels, restore
from deblur.engine.canvas import Canvas
from deblur.engine.fidelities import LeastSquares


def test_the_proximal_step_is_nearer_the_exact_step_than_one_that_ignores_the_borders():
    kernel, trust = kernels.motion(7, 30).double(), 0.05
    blurred = torch.tensor(photograph(camera(24), kernel)[1]).double()
    canvas = Canvas(blurred[None, None], kernel[None, None])
    points = np.eye(canvas.data.numel()).reshape(-1, *canvas.shape)
    blur = np.stack([canvas.crop(signal.convolve2d(point, kernel, "same")).ravel() for point in points], 1)
    scene = canvas.data.numpy().ravel()
    misfit = blur @ scene - blurred.numpy().ravel()
    exact = -blur.T @ np.linalg.solve(blur @ blur.T + trust * np.eye(len(blur)), misfit)
    step = LeastSquares(canvas).proximal(canvas.data, torch.tensor(trust)).numpy().ravel() - scene
    spread = np.fft.rfft2((blur.T @ misfit).reshape(canvas.shape))
    periodic = -np.fft.irfft2(spread / (canvas.blur.power.numpy() + trust)).ravel()
    assert np.linalg.norm(step - exact) < 0.5 * np.linalg.norm(periodic - exact)


def test_the_rim_is_restored_under_a_kernel_long_enough_for_a_guess_at_half_size():
    sharp, blurred = photograph(camera(480), shake(90), 0.005)
    rim = np.pad(np.zeros(np.subtract(sharp.shape, 80), bool), 40, constant_values=True)
    assert psnr(restore(blurred, shake(90)).image[rim], sharp[rim]) > psnr(blurred[rim], sharp[rim]) + 4.3
