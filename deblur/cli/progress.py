"""A terminal's progress bar: over the files, or over the steps of a single one."""

import sys

from tqdm import tqdm


class Bar(tqdm):  # type: ignore[misc]
    def __init__(self, files: int, hidden: bool) -> None:
        self._single = files == 1
        look = {"bar_format": "{l_bar}{bar}| {elapsed}", "desc": "reading"} if self._single else {"unit": "file"}
        super().__init__(total=files, leave=False, disable=hidden or sys.stderr is None or None, **look)

    def show(self, step: str, share: float) -> None:
        if self._single:
            self.n = share
            self.set_description_str(step)
        else:
            self.set_postfix_str(f"{step} {share:.0%}")

    def file_done(self) -> None:
        if self._single:
            self.close()
        else:
            self.update()
