"""Content credentials (C2PA). They sign a file's bytes, so on other pixels they would show as tampering."""

import mmap
from pathlib import Path

LOST = "its content credentials are not kept"
STORE = b"jumd" + bytes.fromhex("6332706100110010800000aa00389b71")  # opens a manifest store, in every container


def are_in(path: Path) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.find(STORE) >= 0
