"""EXIF as bytes. Pillow's writer encodes every entry anew, which spoils text, maker notes and odd entries."""

import io
import struct
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from PIL import ExifTags, Image

from .places import Size, turned_point

Base, IFD = ExifTags.Base, ExifTags.IFD
PREFIX = b"Exif\0\0"
ASCII, LONG, LONG8 = 2, 4, 16
# For each TIFF type: the bytes of one number, and the numbers in one value.
TYPES = dict.fromkeys((1, 2, 6, 7, 129), (1, 1)) | dict.fromkeys((3, 8), (2, 1)) | dict.fromkeys((4, 9, 11, 13), (4, 1))
TYPES |= dict.fromkeys((5, 10), (4, 2)) | dict.fromkeys((12, 16, 17, 18), (8, 1))
SUBJECT_TAGS = (0x9214, 0xA214)  # SubjectArea and SubjectLocation
LARGEST_DIRECTORY = 2**24  # bytes; entries may overlap, so a small file could claim far more


class Entry(NamedTuple):
    tag: int
    kind: int
    items: int
    value: bytes  # little-endian
    place: int = 0  # of the entry in its file

    @property
    def number(self) -> int:
        return int.from_bytes(self.value[: TYPES[self.kind][0]], "little")


class Layout(NamedTuple):
    """How a TIFF structure stores its numbers."""

    order: str = "<"
    big: bool = False

    @property
    def pointer(self) -> str:
        return "Q" if self.big else "I"

    @property
    def counter(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(f"{self.order}HH{self.pointer}{struct.calcsize(self.pointer)}s")

    def read(self, file: BinaryIO, offset: int) -> dict[int, Entry]:
        """The entries of a directory, without the damaged ones."""
        size, entries, budget = file.seek(0, io.SEEK_END), dict[int, Entry](), LARGEST_DIRECTORY
        if not 0 < offset <= size - self.counter.size:
            return entries
        file.seek(offset)
        (count,), first = self.counter.unpack(file.read(self.counter.size)), offset + self.counter.size
        for place in range(first, min(first + count * self.entry.size, size - self.entry.size + 1), self.entry.size):
            file.seek(place)
            tag, kind, items, value = self.entry.unpack(file.read(self.entry.size))
            if kind not in TYPES or (length := TYPES[kind][0] * TYPES[kind][1] * items) > budget:
                continue
            if length > len(value):
                file.seek(min(struct.unpack(self.order + self.pointer, value)[0], size))
                value = file.read(length)
            if len(value) >= length:
                entries[tag], budget = (
                    Entry(tag, kind, items, self._swapped(value[:length], kind), place),
                    budget - length,
                )
        return entries

    def packed(self, entries: Iterable[Entry], offset: int) -> bytes:
        """A directory that is to lie at `offset`, followed by its long values."""
        entries, width = sorted(entries), struct.calcsize(self.pointer)
        table, values = self.counter.pack(len(entries)), b""
        end = offset + len(table) + len(entries) * self.entry.size + width
        for entry in entries:
            value = self._swapped(entry.value, entry.kind)
            if len(value) > width:
                place = struct.pack(self.order + self.pointer, end + len(values))
                value, values = place, values + value + bytes(len(value) % 2)
            table += self.entry.pack(entry.tag, entry.kind, entry.items, value)
        return table + bytes(width) + values

    def _swapped(self, value: bytes, kind: int) -> bytes:
        return value if self.order == "<" else np.frombuffer(value, f"u{TYPES[kind][0]}").byteswap().tobytes()


class Exif:
    """An EXIF block that is edited in place. Like viewers, it takes what is broken as absent."""

    def __init__(self, data: bytes | None) -> None:
        data = (data or b"").removeprefix(PREFIX)
        self.file, self.layout = io.BytesIO(data), Layout(">" if data.startswith(b"MM") else "<")
        self._first = self._number_at(4, "I") if data[:4] in (b"II*\0", b"MM\0*") else 0
        self.main = self.layout.read(self.file, self._first)

    def directory(self, pointer: int) -> dict[int, Entry]:
        return self.layout.read(self.file, self.main[pointer].number) if pointer in self.main else {}

    @property
    def orientation(self) -> int:
        """From 1 (upright) to 8."""
        entry = self.main.get(Base.Orientation)
        return entry.number if entry and 1 <= entry.number <= 8 else 1

    @property
    def says_adobe_rgb(self) -> bool:
        return says_adobe_rgb(self.layout, self.file, self.directory(IFD.Exif))

    def upright(self, orientation: int, size: Size) -> bytes:
        """For pixels that were stored at this size, and have been turned so."""
        for tag, entry in self.directory(IFD.Exif).items():
            if tag in SUBJECT_TAGS and entry.kind == 3 and 2 <= entry.items <= 4:
                x, y, *sides = struct.unpack(f"<{entry.items}H", entry.value)
                middle = (min(max(int(one), 0), 65535) for one in turned_point(x, y, orientation, size))
                place = entry.place + 8 if entry.items == 2 else self._number_at(entry.place + 8, "I")
                sides = sides[::-1] if orientation > 4 else sides
                self._write(place, struct.pack(f"{self.layout.order}{entry.items}H", *middle, *sides))
        for entries in self.main, self._thumbnail():
            if Base.Orientation in entries:
                self._set(entries[Base.Orientation], 1)
        if orientation > 4:
            self._swap(self.main, Base.XResolution, Base.YResolution)
            self._swap(self.main, Base.ImageWidth, Base.ImageLength)
            self._swap(self.directory(IFD.Exif), Base.ExifImageWidth, Base.ExifImageHeight)
        return self.file.getvalue()

    def without_orientation(self) -> bytes:
        """Given that entry, Pillow's AVIF writer would encode all the others anew."""
        if entry := self.main.get(Base.Orientation):
            self._write(entry.place, self.file.getvalue()[entry.place + 12 : self._link() + 4])
            self._write(self._first, self.layout.counter.pack(self._number_at(self._first, "H") - 1))
        return self.file.getvalue()

    @property
    def has_thumbnail(self) -> bool:
        return bool(self._thumbnail())

    def with_thumbnail(self, picture: Image.Image) -> bytes:
        """The new thumbnail takes the old one's bytes, so that no offset moves. If it cannot, there is none."""
        entries, link = self._thumbnail(), self._link()
        start, room = (
            entries[tag].number if tag in entries else 0 for tag in (Base.JpegIFOffset, Base.JpegIFByteCount)
        )
        if self.file.getvalue()[start : start + 2] == b"\xff\xd8" and start + room <= len(self.file.getvalue()):
            for quality in 80, 50, 20:
                picture.save(small := io.BytesIO(), "JPEG", quality=quality, optimize=True)
                if small.tell() <= room:
                    self._write(start, small.getvalue().ljust(room, b"\0"))
                    self._set(entries[Base.JpegIFByteCount], small.tell())
                    return self.file.getvalue()
        self._write(link, bytes(4))
        return self.file.getvalue()

    def _link(self) -> int:
        return self._first + 2 + 12 * self._number_at(self._first, "H")

    def _thumbnail(self) -> dict[int, Entry]:
        return self.layout.read(self.file, self._number_at(self._link(), "I")) if self.main else {}

    def _number_at(self, place: int, code: str) -> int:
        self.file.seek(place)
        data = self.file.read(struct.calcsize(code))
        return struct.unpack(self.layout.order + code, data)[0] if len(data) == struct.calcsize(code) else 0

    def _write(self, place: int, data: bytes) -> None:
        self.file.seek(place)
        self.file.write(data)

    def _set(self, entry: Entry, number: int) -> None:
        kind, code = (3, "H") if entry.kind == 3 else (LONG, "I")
        self._write(entry.place + 2, struct.pack(f"{self.layout.order}HI{code}", kind, 1, number))

    def _swap(self, entries: dict[int, Entry], first: int, second: int) -> None:
        if first in entries and second in entries:
            data, places = self.file.getvalue(), (entries[first].place + 2, entries[second].place + 2)
            for source, target in places, places[::-1]:
                self._write(target, data[source : source + 10])


def says_adobe_rgb(layout: Layout, file: BinaryIO, own: dict[int, Entry]) -> bool:
    """Under DCF 2.0 a camera needs no profile for that: the interoperability directory says R03."""
    index = layout.read(file, own[IFD.Interop].number).get(1) if IFD.Interop in own else None
    return index is not None and index.value.startswith(b"R03")


def adobe_rgb_profile() -> bytes:
    profile = bytes(imagecodecs.cms_profile("adobergb"))
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]  # a fixed date gives fixed bytes


def assembled(main: list[Entry], directories: dict[int, list[Entry]], order: str) -> bytes:
    """An EXIF block, from its main entries and the directories that those are to point at."""
    layout, body = Layout(order), b""
    for pointer, entries in directories.items():
        main = [*main, Entry(pointer, LONG, 1, struct.pack("<I", 8 + len(body)))]
        body += layout.packed(entries, 8 + len(body))
    header = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 8 + len(body))
    return header + body + layout.packed(main, 8 + len(body))
