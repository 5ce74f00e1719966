"""Where the work runs: this process's share of the files under torchrun, and its device."""

import contextlib
import ctypes
import hashlib
import os
import sys
import time
from collections.abc import Generator, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ..files.errors import FileError

if TYPE_CHECKING:
    import torch

Item = TypeVar("Item")


# Seconds to wait for the store, and for another process to claim its share.
PATIENCE = 6
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # as in glibc's malloc.h


def ask_for_huge_pages() -> None:
    """Each large tensor is fresh memory, whose page faults can take a quarter of a solve. torch reads this once."""
    if "torch" not in sys.modules and os.path.isdir("/sys/kernel/mm/transparent_hugepage"):
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")


def keep_freed_memory() -> None:
    """A search frees and takes some hundred MB many times over, and glibc would have each page faulted in anew."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_TRIM_THRESHOLD, 2**27), mallopt(M_MMAP_THRESHOLD, 2**25)


def fill_closed_streams() -> None:
    """Or else the next file to be opened would get that number, and with it whatever a codec prints."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:
            os.open(os.devnull, os.O_RDWR)


class Rank(NamedTuple):
    number: int = 0
    total: int = 1
    local: int = 0

    @classmethod
    def of_this_process(cls) -> "Rank":
        """Schedulers set RANK too, so only torchrun's counts."""
        values = [os.environ.get(name, "") for name in ("RANK", "WORLD_SIZE", "LOCAL_RANK", "MASTER_PORT")]
        is_worker = "TORCHELASTIC_RUN_ID" in os.environ and all(value.isdigit() for value in values)
        return cls(*map(int, values[:3])) if is_worker else cls()

    def shares(self, items: list[Item]) -> Generator[list[Item], None, None]:
        """Every nth item, and then each share that no other process has claimed, so that none is done twice.

        A worker may come late, or never: one worker's script can start the command by itself.
        """
        if (store := self._store(items)) is None:
            yield items
            return
        from torch.distributed import DistError

        deadline = time.monotonic() + PATIENCE
        # The store goes with the first process to leave, once all shares are done.
        with contextlib.suppress(DistError):
            for number in ((self.number + step) % self.total for step in range(self.total)):
                while number != self.number and time.monotonic() < deadline and not store.add(f"claimed/{number}", 0):
                    time.sleep(0.05)
                if store.add(f"claimed/{number}", 1) == 1:
                    try:
                        yield items[number :: self.total]
                    finally:
                        store.set(f"done/{number}", "")
            # torchrun kills every process once one exits with an error, so a bad file must not end this one early.
            store.wait([f"done/{number}" for number in range(self.total)], timedelta(days=30))

    def _store(self, items: Sequence[object]) -> Any:
        """The part of torchrun's store that processes with the same items meet in."""
        if self.total == 1:
            return None
        from torch.distributed import DistError, PrefixStore, TCPStore  # type: ignore[attr-defined]

        job = hashlib.sha256(repr([os.environ.get("TORCHELASTIC_RESTART_COUNT"), items]).encode()).hexdigest()
        hosts = self.number == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
        address = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
        try:
            server = TCPStore(
                *address, None, hosts, timedelta(seconds=PATIENCE), wait_for_workers=False, multi_tenant=True
            )
            # A job may run one command several times.
            return PrefixStore(f"deblur/{job}/{server.add(f'deblur/{job}/runs/{self.number}', 1)}", server)
        except DistError:
            return None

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
