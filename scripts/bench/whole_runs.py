"""The whole command on large generated files: its time, from start to exit, and its peak memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import skimage.data
import tifffile
import torch
from PIL import Image
from scipy import signal

from deblur.kernels import shake

from .volumes import KERNEL, counts_of, specimen

COMMAND = [sys.executable, str(Path(__file__).resolve().parents[1] / "restore.py")]
# A small launcher, since a child's peak starts from its parent's size. Linux counts in KiB, and macOS in bytes.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**30 if sys.platform == 'darwin' else 2**20))"
)


def photograph_table(device: str) -> str:
    kernel, rng = shake(59, torch.Generator().manual_seed(1)).numpy(), np.random.default_rng(0)
    margins = [(0, side + reach - 1 - 512) for side, reach in zip((3000, 4000), kernel.shape, strict=True)]
    scene = np.pad(skimage.data.astronaut().astype(np.float32), [*margins, (0, 0)], "symmetric")
    blurred = signal.fftconvolve(scene, kernel[..., None], "valid", axes=(0, 1))
    blurred += rng.standard_normal(blurred.shape, np.float32)
    with tempfile.TemporaryDirectory() as folder:
        source, given = Path(folder, "shaken.jpg"), Path(folder, "kernel.npy")
        Image.fromarray(blurred.round().clip(0, 255).astype(np.uint8)).save(source, quality=92)
        np.save(given, kernel)
        return _table(
            source,
            {
                "12 MP colour JPEG, a shake of up to 59 px, no flags": [],
                "the same, `--blur kernel.npy`": ["--blur", str(given)],
            },
            device,
        )


def stack_table(device: str) -> str:
    counts = counts_of(specimen((64, 256, 256)), 1000)[1].astype(np.uint16)
    with tempfile.TemporaryDirectory() as folder:
        source, given = Path(folder, "stack.tif"), Path(folder, "kernel.npy")
        tifffile.imwrite(source, np.pad(counts, [(0, 0), (0, 768), (0, 768)], "symmetric"))
        np.save(given, KERNEL)
        return _table(source, {"16-bit stack of 64×1024×1024": ["--blur", str(given), "--noise", "poisson"]}, device)


def _table(source: Path, runs: dict[str, list[str]], device: str) -> str:
    lines = ["| run | seconds | peak GiB |", "|---|---|---|"]
    for name, flags in runs.items():
        start, command = time.perf_counter(), [*COMMAND, str(source), "--overwrite", "--device", device, *flags]
        printed = subprocess.run(
            [sys.executable, "-c", LAUNCHER, *command], stdout=subprocess.PIPE, text=True, check=True
        )
        lines.append(f"| {name} | {time.perf_counter() - start:.0f} | {float(printed.stdout.split()[-1]):.2f} |")
    return "\n".join(lines)
