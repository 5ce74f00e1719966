"""The first run on a GPU: every main path against the CPU, the layer in a CUDA graph, and pictures a second.

It needs only torch, torchvision, NumPy, SciPy and matplotlib. A part that needs more is skipped by name.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import torch
from torch import Tensor

import deblur
from bench.device_paths import KERNEL, PATHS, blurred

BUDGET = 420  # seconds, after which nothing more is compiled


def agrees(name: str, device: torch.device, side: int) -> bool:
    path, least = PATHS[name]
    try:
        expected, found = (path(place, side).double().cpu() for place in (torch.device("cpu"), device))
    except ModuleNotFoundError as error:
        print(f"| {name} | | skipped: it needs {error.name} |", flush=True)
        return True
    except Exception as error:  # the other paths must still be tried
        print(f"| {name} | | FAILED: {type(error).__name__}: {str(error).partition(chr(10))[0]} |", flush=True)
        return False
    decibels = float(10 * (expected.square().sum() / ((found - expected).square().sum() + 1e-30)).log10().clamp_max(15))
    print(f"| {name} | {decibels:.0f} | {'ok' if decibels >= least else f'FAILED: under {least}'} |", flush=True)
    return decibels >= least


def replays(layer: deblur.Deblur, batch: Tensor) -> bool:
    """Whether a CUDA graph that was captured on one batch restores another."""
    if not batch.is_cuda:
        print("\nCUDA graph: skipped: it needs CUDA")
        return True
    held, stream, graph = torch.rand_like(batch), torch.cuda.Stream(), torch.cuda.CUDAGraph()
    try:
        stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(stream):  # cuFFT makes its plans outside the capture
            layer(held)
        torch.cuda.current_stream().wait_stream(stream)
        with torch.cuda.graph(graph):
            result = layer(held)
        held.copy_(batch)
        graph.replay()
    except RuntimeError as error:
        print(f"\nCUDA graph: FAILED: {error}")
        return False
    is_same = torch.allclose(result, layer(batch), atol=1e-4)
    print(f"\nCUDA graph: {'ok' if is_same else 'FAILED: other pixels'}")
    return is_same


def rate(layer: Callable[[Tensor], Tensor], batch: Tensor, seconds: float) -> float:
    """Pictures a second. Reading one value waits for the device."""
    layer(batch).flatten()[0].item()
    start, count = time.perf_counter(), 0
    while not count or time.perf_counter() - start < seconds:
        layer(batch).flatten()[0].item()
        count += len(batch)
    return count / (time.perf_counter() - start)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", type=torch.device, default="cuda")
    parser.add_argument("--miniature", action="store_true", help="tiny pictures, and a compiler that makes no code")
    given, start = parser.parse_args(arguments), time.monotonic()
    device, side, sizes = given.device, 64 if given.miniature else 224, [1] if given.miniature else [1, 32, 8, 128]
    if device.type == "cuda" and not torch.cuda.is_available():
        parser.exit(1, f"{parser.prog}: error: there is no CUDA device; make gpu DEVICE=cpu runs the same steps\n")

    name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    print(f"{name}, torch {torch.__version__}\n\n| path | dB beside the CPU | verdict |\n|---|---|---|")
    verdicts = [agrees(path, device, side) for path in PATHS]
    layer = deblur.Deblur(KERNEL, noise=0.01, iterations=1 if given.miniature else 4).to(device)
    compiled = torch.compile(layer, fullgraph=True, dynamic=False, backend="eager" if given.miniature else "inductor")
    with torch.no_grad():
        verdicts.append(replays(layer, blurred(device, side)))
        print(f"\n| batch of 3x{side}x{side} | pictures a second | compiled |\n|---|---|---|")
        slowest, seconds = 0.0, 0 if given.miniature else 1
        for size in sizes:
            batch = blurred(device, side, size)
            eager, began, fused = rate(layer, batch, seconds), time.monotonic(), "skipped: no time is left"
            # A CPU takes a batch in chunks, each of which is compiled anew.
            if began + slowest * (size if device.type == "cpu" else 1.2) - start < BUDGET:
                try:
                    fused = f"{rate(compiled, batch, seconds):.1f}"
                except Exception as error:
                    fused, verdicts = f"FAILED: {str(error).partition(chr(10))[0]}", [*verdicts, False]
            slowest = max(slowest, time.monotonic() - began)
            print(f"| {size} | {eager:.1f} | {fused} |", flush=True)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
