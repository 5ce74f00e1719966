"""A table of numbers, as spreadsheets, editors and other programs save it."""

import codecs
import csv
import re

import numpy as np

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
COMMENT = re.compile(r"(?<!#)#(?![A-Z][A-Z/0]*[!?]|N/A|NV|#+\s*([,;\t]|$)).*")  # a spreadsheet's #DIV/0! is no comment
DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
GROUPED = re.compile(r"(?<=\d)['\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")  # marks that can only group thousands
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
SPARE_LINES, LONGEST_CELL = 200, 48


def parse_table(data: bytes, max_side: int) -> tuple[np.ndarray, list[str]]:
    """The numbers, and a note for whatever was passed over."""
    text = _decoded(data)
    _require_size(text, max_side)
    text = GROUPED.sub("", text).replace("\u2212", "-").replace("\u00a0", " ").replace("\x1a", "")
    if re.search(r"^\s*(array\(|tensor\()?\[+ *[-\d.]|Columns \d+ through|\d \*\s*$", text[:4096], re.MULTILINE):
        raise ValueError("it is an array as printed on screen, which rounds and wraps; use savetxt or writematrix")
    lines = {number: COMMENT.sub("", line) for number, line in enumerate(text.splitlines(), 1)}
    lines = {
        number: line
        for number, line in lines.items()
        if re.search(r'[^\s,;"]', line) and not line.lower().startswith(("sep=", "```"))
    }
    notes, headed = [], False
    while lines and _is_heading(lines[first := min(lines)]):
        notes.append(f"line {first} is taken as a heading")
        headed = len(re.split(r"[\s,;]+", lines.pop(first).strip())) > 1
    if not lines:
        raise ValueError("it holds no numbers")
    delimiter = _delimiter(list(lines.values()))
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    margin = min(next(index for index, cell in enumerate([*row, "end"]) if cell) for row in rows.values())
    cells = [cell for row in rows.values() for cell in row]
    if any("," in cell for cell in cells) and any("." in cell for cell in cells):
        raise ValueError("its numbers have both points and commas; use one decimal mark and no thousands separator")
    _refuse_thousands(cells)
    if delimiter and all(line.rstrip(" ").endswith(delimiter) for line in lines.values()):
        notes.append("its last column is empty, and is passed over")
    width = len(rows[first := min(rows)])
    for number, row in rows.items():
        if len(row) != width:
            raise ValueError(f"line {number} has {len(row) - margin} values, but line {first} has {width - margin}")
    table = np.array([[_number(cell, number) for cell in row[margin:]] for number, row in rows.items()])
    if not table.size:
        raise ValueError("it holds no numbers")
    _refuse_labels(table, first, headed)
    return table, notes


def _require_size(text: str, max_side: int) -> None:
    """Counting is far quicker than parsing."""
    lines = [line for line in text.splitlines() if line.strip(' \t,;"') and not line.lstrip().startswith("#")]
    last = lines[-1][: (max_side + 1) * LONGEST_CELL] if lines else ""
    columns = len(re.findall(r"[^\s;]+" if re.search(r"\d[\s;]+\d", last) else "[^,]+", last))
    if len(lines) > max_side + SPARE_LINES or columns > max_side:
        raise ValueError(f"the table is over the limit of {max_side} a side")


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8-sig", errors="replace")  # numbers are the same in every code page


def _is_heading(line: str) -> bool:
    """It starts with a word, and is not a row of numbers with a slip in its first cell."""
    words = [word for word in re.split(r'[\s,;"]+', line) if word]
    numbers = sum(bool(NUMBER.fullmatch(word)) or word.lower() in ("nan", "inf") for word in words)
    return bool(words) and not re.match(r"[\d+.#-]", words[0]) and 2 * numbers < len(words) + (len(words) == 2)


def _delimiter(lines: list[str]) -> str | None:
    """None stands for any run of blanks."""
    if any(";" in line for line in lines):
        return ";"
    if all(re.fullmatch(r"\s*0,\d+\s*", line) for line in lines):
        raise ValueError(
            f"{lines[0].strip()!r} may be one number or two; use decimal points, or semicolons between numbers"
        )
    spaced = all(
        len(words := line.split()) > 1 and all(DECIMAL_COMMA.fullmatch(word.strip('"')) for word in words)
        for line in lines
    )
    if not spaced and any("," in line for line in lines):
        return "," if not any(re.search(r"[\d\"]\t[\d\"]", line) for line in lines) else "\t"
    tabbed = all("\t" in line.strip() for line in lines)
    return "\t" if tabbed and not any(re.search(r"\d +(?!\d{3}\b)[-+.\d]", line) for line in lines) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip('"').strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str, line: int) -> float:
    if not NUMBER.fullmatch(plain := cell.replace(",", ".")):
        raise ValueError(f"line {line} has {repr(cell[:20]) if cell else 'an empty cell'} where a number should be")
    return float(plain)


def _refuse_thousands(cells: list[str]) -> None:
    """Among whole numbers, 1,600 and 1.600 may each be a fraction or over a thousand."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    whole = [cell for cell in cells if cell.isdigit()]
    if marked and all(map(THOUSANDS.fullmatch, marked)) and (whole or "," in marked[0]):
        raise ValueError(f"{marked[0]!r} may have a thousands separator; save the table without one, or as .npy")


def _refuse_labels(table: np.ndarray, first_line: int, headed: bool) -> None:
    """pandas and ImageJ number rows and columns, which would pass as weights. So would a list of x, y and value."""
    rows, columns = table.shape
    if columns == 3 < rows and not (table[:, :2] % 1).any():
        across, down = (len(set(column)) for column in table.T[:2])
        if min(across, down) > 1 and rows == across * down == len(np.unique(table[:, :2], axis=0)):
            raise ValueError("it looks like a list of x, y and value; save the kernel as a grid")
    for edge, rest, place in (
        (table[0], table[1:], f"line {first_line}"),
        (table[:, 0], table[:, 1:], "the first column"),
    ):
        # The corner of a table with both kinds of label is arbitrary.
        steps = edge[1:] if len(edge) > 3 and edge[1] in (0, 1) else edge
        counts = len(steps) > 1 and steps[0] in (0, 1) and (np.diff(steps) == 1).all()
        unlike = bool((rest % 1).any()) or (rest.shape[0] == rest.shape[1] > 1) or headed
        if counts and rest.size and (len(steps) > 3 or (unlike and (len(steps) > 2 or steps[0] == 0))):
            raise ValueError(
                f"{place} looks like labels ({steps[0]:g}, {steps[1]:g}, ...); save the table without them"
            )
