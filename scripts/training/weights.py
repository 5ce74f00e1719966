"""The weights that training starts from: new ones, or those of an earlier run."""

import re
from pathlib import Path

from safetensors import SafetensorError
from safetensors.torch import load
from torch import nn

from deblur.engine.priors.network import COARSE, FINE, STAGES
from deblur.files.errors import FileError, naming


def untrained(for_cameras: bool = False) -> nn.Module:
    """The weights that `unrolled` reads. The last layers start at zero, which gives plain Wiener steps."""

    def conv(inputs: int, outputs: int, bias: bool = True) -> nn.Conv2d:
        return nn.Conv2d(inputs, outputs, 3, bias=bias)

    def stage() -> nn.Module:
        return nn.ModuleDict(
            {
                "head": conv(12 if for_cameras else 8, FINE, bias=False),
                "fine": nn.Sequential(conv(FINE, FINE), nn.ReLU(), conv(FINE, FINE)),
                "down": nn.Conv2d(FINE, COARSE, 2),
                "coarse": nn.Sequential(conv(COARSE, COARSE), nn.ReLU(), conv(COARSE, COARSE)),
                "up": nn.ConvTranspose2d(COARSE, FINE, 2),
                "merge": conv(FINE, FINE),
                "tail": conv(FINE, 8 if for_cameras else 4, bias=False),
            }
        )

    network = nn.ModuleDict(
        {
            "stages": nn.ModuleList(stage() for _ in range(STAGES)),
            "condition": nn.Sequential(nn.Linear(5, 32)),
            "gaps": nn.Conv2d(16 if for_cameras else 8, FINE, 1, bias=False),
            "offsets": nn.Linear(32, FINE + COARSE),
            "schedule": nn.Linear(32, 3 * STAGES),
        }
    )
    for name, weight in network.named_parameters():
        if any(part in name for part in ("tail", "schedule", "offsets", "gaps", "bias")):
            nn.init.zeros_(weight)
    return network


def adopt(network: nn.Module, path: Path) -> None:
    """Take over the weights in a file. Stages that it lacks copy its last, and inputs that it lacks get no weight."""
    with naming(path):
        try:
            earlier = load(path.read_bytes())
        except SafetensorError:
            raise FileError(path, "not a safetensors file") from None
    own = network.state_dict()
    fits = all(
        name in own and weight.ndim == own[name].ndim and all(map(int.__le__, weight.shape, own[name].shape))
        for name, weight in earlier.items()
    )
    stages = sum(name.endswith(".tail.weight") for name in earlier)
    if not fits or not stages:
        raise FileError(path, "these are not weights of the learned prior")
    for name, weight in own.items():
        source = earlier.get(name, earlier.get(re.sub(r"^stages\.\d+", f"stages.{stages - 1}", name)))
        if source is not None:
            weight.zero_()[tuple(slice(length) for length in source.shape)] = source
