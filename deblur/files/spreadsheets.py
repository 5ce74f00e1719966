"""Tables as CSV."""

import csv
import io
import re
from collections.abc import Iterable


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name that starts as a formula does."""
    is_formula = isinstance(cell, str) and re.match(r"[=+@\t\r]|-(?!(\d+\.?\d*|inf)$)", cell)
    return f"'{cell}" if is_formula else cell
