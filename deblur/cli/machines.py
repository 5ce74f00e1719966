"""Where the work runs: this process's share of the files under torchrun, and its device."""

import contextlib
import hashlib
import os
import time
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ..files.errors import FileError

if TYPE_CHECKING:
    import torch

Item = TypeVar("Item")


# Seconds to wait for the other processes: where torchrun started this command itself, and where it may not have.
PATIENCE, DOUBTFUL_PATIENCE = 600, 6


class Rank(NamedTuple):
    number: int = 0
    total: int = 1
    local: int = 0
    store: Any = None  # torchrun's, where the files are shared

    @classmethod
    def among_peers(cls, argv: Sequence[str], is_program: bool) -> "Rank":
        """The files are shared only if every process of a torchrun job runs this same command.

        Schedulers set RANK too, and a command that one worker starts inherits that worker's variables.
        """
        values = [os.environ.get(name, "") for name in ("RANK", "WORLD_SIZE", "LOCAL_RANK", "MASTER_PORT")]
        if "TORCHELASTIC_RUN_ID" not in os.environ or not all(value.isdigit() for value in values):
            return cls()
        number, total, local, port = map(int, values)
        if total == 1:
            return cls(local=local)
        from torch.distributed import DistError, PrefixStore, TCPStore  # type: ignore[attr-defined]

        patience = PATIENCE if is_program and _started_by_torchrun() else DOUBTFUL_PATIENCE
        # Each process may have been given a device of its own.
        same = [word for before, word in zip(["", *argv], argv, strict=False) if "--device" not in before + word]
        command = hashlib.sha256(repr([os.environ.get("TORCHELASTIC_RESTART_COUNT"), *same]).encode()).hexdigest()
        hosts = number == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
        try:
            server = TCPStore(
                os.environ["MASTER_ADDR"],
                port,
                None,
                hosts,
                timedelta(seconds=patience),
                wait_for_workers=False,
                multi_tenant=True,
            )
            # A job may run one command several times.
            store = PrefixStore(f"deblur/{command}/{server.add(f'deblur/{command}/runs/{number}', 1)}", server)
            deadline, arrived = time.monotonic() + patience, store.add("arrived", 1)
            while arrived < total and time.monotonic() < deadline:
                time.sleep(0.05)
                arrived = store.add("arrived", 0)
            # The first verdict holds for all.
            shared = store.compare_set("shared", "", str(arrived == total)) == b"True"
        except DistError:
            shared = False
        return cls(number, total, local, store) if shared else cls(local=local)

    def share(self, items: list[Item]) -> list[Item]:
        return items[self.number :: self.total]

    def wait_for_all(self) -> None:
        """torchrun kills every process once one exits with an error, so a bad file must not end this one early."""
        if self.store is None:
            return
        from torch.distributed import DistError

        self.store.set(f"done/{self.number}", "")
        with contextlib.suppress(DistError):  # the store goes with the first process to leave, once all are done
            self.store.wait([f"done/{number}" for number in range(self.total)], timedelta(days=30))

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


def _started_by_torchrun() -> bool:
    """Then the parent is not itself a worker. Only Linux tells."""
    try:
        return b"TORCHELASTIC_RUN_ID=" not in Path(f"/proc/{os.getppid()}/environ").read_bytes()
    except OSError:
        return False
