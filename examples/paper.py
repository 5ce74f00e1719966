"""The paper's Example 5.3: a 7x7 Gaussian blur, no prior, and the SNR after each iteration of four methods."""

import skimage.data
from show import show

import deblur

sharp = skimage.data.camera()[60:188, 170:298] / 255
runs = deblur.paper.example_5_3(sharp, ["7.1", "7.3", "7.4", "3.2"], iterations=300)
curves = {f"Algorithm {name}": run.history.snr for name, run in runs.items()}
assert curves["Algorithm 3.2"][-1] > curves["Algorithm 7.1"][-1] + 5
show({"original": sharp, "Algorithm 7.4": runs["7.4"].image, "Algorithm 3.2": runs["3.2"].image}, curves)
