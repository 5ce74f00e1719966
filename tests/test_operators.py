"""Neither CUDA nor MPS is here, so the operators of each main path are held against torch's own table of kernels."""

from functools import cache
from pathlib import Path

import pytest
import torch
import torchgen
import yaml
from samples import GAUSSIAN, camera, photograph, to_bytes, turned_shot
from torch.utils._python_dispatch import TorchDispatchMode

from deblur import Blur, kernels, restore

PICTURE = torch.tensor(to_bytes(photograph(camera(60))[1]))
FIELD = kernels.Field(torch.rand(2, 2, 5, 5))
PATHS = {
    "no flags": lambda: restore(torch.tensor(to_bytes(turned_shot(camera(322), 9)[1]))),
    "a kernel": lambda: restore(PICTURE.expand(3, -1, -1), GAUSSIAN),
    "a field": lambda: restore(Blur(FIELD).adjoint(PICTURE.float()), FIELD, iterations=2),
    "learned": lambda: restore(PICTURE, GAUSSIAN, prior="learned", iterations=2),
    "a volume": lambda: restore(
        100 * torch.rand(8, 20, 20), torch.ones(3, 3, 3), volume=True, noise="poisson", iterations=2
    ),
}


class Recorder(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.names.add(operator.name().removeprefix("aten::"))
        return operator(*args, **kwargs or {})


@cache
def backends():
    text = (Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml").read_text()
    table = {
        entry["func"].split("(")[0]: entry for entry in yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    }

    def listed(name):
        return set(",".join(table.get(name, {}).get("dispatch", ())).replace(" ", "").split(","))

    # An operator with no kernel of its own calls its `out` form.
    return {
        name: listed(name) | listed(entry.get("structured_delegate")) | listed(f"{name}.out")
        for name, entry in table.items()
    }


@pytest.mark.parametrize("path", PATHS)
def test_what_has_a_cpu_kernel_has_one_for_cuda_and_mps(path):
    with Recorder() as recorder:
        PATHS[path]()
    own = {name: found for name in recorder.names if "CPU" in (found := backends().get(name, set()))}
    # A composite kernel serves every device that has none of its own.
    lacking = [name for name, found in own.items() if not ({"CUDA", "MPS"} <= found or "Composite" in " ".join(found))]
    assert len(own) > 20 and lacking == []
