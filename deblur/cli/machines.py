"""Where the work runs: this process's share of the files under torchrun, and its device."""

import contextlib
import os
from datetime import timedelta
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ..files.errors import FileError

if TYPE_CHECKING:
    import torch

Item = TypeVar("Item")


class Rank(NamedTuple):
    number: int = 0
    total: int = 1
    local: int = 0

    @classmethod
    def from_environment(cls) -> "Rank":
        values = [os.environ.get(name, "") for name in ("RANK", "WORLD_SIZE")]
        if not all(value.isdigit() for value in values) or int(values[0]) >= int(values[1]):
            return cls()
        return cls(int(values[0]), int(values[1]), int(os.environ.get("LOCAL_RANK", "0")))

    def share(self, items: list[Item]) -> list[Item]:
        return items[self.number :: self.total]

    def wait_for_all(self) -> None:
        """torchrun kills every process once one exits with an error, so a bad file must not end this one early."""
        if self.total == 1 or "TORCHELASTIC_RUN_ID" not in os.environ:
            return
        from torch.distributed import DistError
        from torch.distributed.rendezvous import rendezvous

        store, _, _ = next(rendezvous("env://", timeout=timedelta(days=30)))
        key = f"deblur/{os.environ.get('TORCHELASTIC_RESTART_COUNT', '0')}/done/"
        store.set(f"{key}{self.number}", "")
        with contextlib.suppress(DistError):  # the store goes with the first process to leave, once all are done
            store.wait([f"{key}{number}" for number in range(self.total)])

    def device(self, name: str | None) -> "torch.device":
        import torch

        gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
        device = torch.device(name or ("cuda" if gpus else "mps" if torch.backends.mps.is_available() else "cpu"))
        if device.type == "cuda" and (device.index or 0) >= gpus:
            raise FileError(
                f"--device {name}", f"not available: torch finds {gpus or 'no'} CUDA device{'s' * (gpus != 1)}"
            )
        if device.type == "mps" and not torch.backends.mps.is_available():
            raise FileError(f"--device {name}", "not available: torch finds no MPS device")
        return torch.device("cuda", self.local % gpus) if device.type == "cuda" and device.index is None else device
