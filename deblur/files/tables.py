"""A table of numbers, as spreadsheets, editors and other programs save it."""

import codecs
import csv
import re

import numpy as np

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
COMMENT = re.compile(r"(?<!#)#(?![A-Z][A-Z/0]*[!?]|N/A|NV|#+\s*([,;\t]|$)).*")  # a spreadsheet's #DIV/0! is no comment
DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")


def parse_table(data: bytes) -> tuple[np.ndarray, list[str]]:
    """The numbers, and a note for whatever was passed over."""
    text = _decoded(data).replace("\u2212", "-").replace("\u00a0", " ").replace("\x1a", "")
    lines = {number: COMMENT.sub("", line) for number, line in enumerate(text.splitlines(), 1)}
    lines = {
        number: line for number, line in lines.items() if line.strip(' \t,;"') and not line.lower().startswith("sep=")
    }
    notes = []
    while lines and _is_heading(lines[first := min(lines)]):
        notes.append(f"line {first} is taken as a heading")
        del lines[first]
    if not lines:
        raise ValueError("it holds no numbers")
    delimiter = _delimiter(list(lines.values()))
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    margin = min(next(index for index, cell in enumerate(row) if cell) for row in rows.values())
    cells = [cell for row in rows.values() for cell in row]
    if any("," in cell for cell in cells) and any("." in cell for cell in cells):
        raise ValueError("its numbers have both points and commas; use one decimal mark and no thousands separator")
    width = len(rows[first := min(rows)])
    for number, row in rows.items():
        if len(row) != width:
            raise ValueError(f"line {number} has {len(row) - margin} values, but line {first} has {width - margin}")
    table = np.array([[_number(cell, number) for cell in row[margin:]] for number, row in rows.items()])
    _refuse_labels(table, first)
    return table, notes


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
    return not re.match(r"[\d+.#-]", words[0]) and 2 * numbers < len(words) + (len(words) == 2)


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
    return "\t" if all("\t" in line.strip() and " " not in line.strip() for line in lines) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip('"').strip() for cell in cells]
    while not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str, line: int) -> float:
    if not NUMBER.fullmatch(plain := cell.replace(",", ".")):
        raise ValueError(f"line {line} has {repr(cell[:20]) if cell else 'an empty cell'} where a number should be")
    return float(plain)


def _refuse_labels(table: np.ndarray, first_line: int) -> None:
    """pandas numbers rows and columns 0, 1, 2, ..., which would pass as the kernel's largest weights."""
    for edge, rest, place in (
        (table[0], table[1:], f"line {first_line}"),
        (table[:, 0], table[:, 1:], "the first column"),
    ):
        counts = len(edge) > 2 and edge[0] in (0, 1) and (np.diff(edge) == 1).all()
        if counts and rest.size and abs(rest).max() <= 1 and (rest % 1).any():
            raise ValueError(
                f"{place} looks like labels ({edge[0]:g}, {edge[1]:g}, {edge[2]:g}, ...); save the table without them"
            )
