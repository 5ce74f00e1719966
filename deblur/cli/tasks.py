"""Which files to read, and where each result goes.

The job does not depend on which results exist already, so every machine and every rerun makes the same one.
"""

import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..files import formats
from ..files.errors import FileError, naming
from .arguments import Flags, names_folder

RESULT_MARK, BLURRED_MARK = "_restored", "_blurred"


class Task(NamedTuple):
    source: Path
    target: Path
    blurred: Path | None  # where --simulate saves the blurred picture
    plot: Path | None = None
    kernels: tuple[Path, ...] = ()  # where the kernel is saved; and where a field is, if that differs
    plans: Path | None = None  # the plan's name, less its ending
    history: Path | None = None
    reference: Path | None = None

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.target, self.blurred, self.plot, self.history, *self.kernels) if path]

    @property
    def mark(self) -> str:
        """Goes into the plot, so that a run that was killed before its result can tell that plot from another's."""
        return f"deblur plot {hashlib.sha256(os.fsencode(_real(self.target))).hexdigest()[:16]}"

    @property
    def has_own_plot(self) -> bool:
        return self.plot is not None and self.plot.is_file() and self.mark.encode() in self.plot.read_bytes()

    def kernel_for(self, varies: bool) -> Path | None:
        return self.kernels[-1 if varies else 0] if self.kernels else None

    def plan_for(self, page: int) -> Path | None:
        return self.plans and self.plans.with_name(self.plans.name + f".{page + 1}" * bool(page) + ".npz")

    def format_for(self, source_format: str) -> str:
        """A result that keeps its file's ending keeps its format, even if the ending is wrong."""
        is_renamed = self.target.suffix.lower() != self.source.suffix.lower()
        return (is_renamed and formats.by_suffix(self.target)) or source_format


class Found(NamedTuple):
    path: Path
    name: Path  # below the folder that was given
    named: bool  # by the user, rather than met in a folder


@dataclass
class Job:
    tasks: list[Task] = field(default_factory=list)
    errors: list[FileError] = field(default_factory=list)
    not_pictures: list[Path] = field(default_factory=list)
    raw: list[Path] = field(default_factory=list)
    earlier_results: list[Path] = field(default_factory=list)


def make_job(flags: Flags) -> Job:
    job, output = Job(), None if flags.output is None else Path(flags.output)
    single = len(flags.inputs) == 1 and os.path.isfile(flags.inputs[0])
    folder = output if output is not None and _is_folder(flags, output) else None
    helpers = {_real(path) for path in (flags.reference, flags.blur, flags.mask) if isinstance(path, Path)}
    named = {"--plot": flags.plot, "--save-kernel": flags.save_kernel, "--history": flags.history}
    sides = [Path(text) for text in named.values() if text and names_folder(text, not single or text == flags.plot)]
    references = flags.reference if flags.reference and os.path.isdir(flags.reference) else None
    written = [path for path in (folder, flags.plans, references, *sides) if path]

    sources: dict[Path, Found] = {}
    for found in (one for text in flags.inputs for one in _expand(text, flags.recursive, written, job)):
        if not found.named and _real(found.path) in helpers:
            continue
        if (
            not found.named
            and _stem(found.path).endswith(RESULT_MARK)
            and (folder is None or _has_original(found.path))
        ):
            job.earlier_results.append(found.path)
        elif single or _may_be_picture(found.path):
            sources.setdefault(_real(found.path), found)
        elif os.path.isfile(found.path) and formats.is_raw(found.path):
            job.raw.append(found.path)
        else:
            job.not_pictures.append(found.path)
    if not sources and job.raw:
        raise FileError(job.raw[0], formats.RAW)
    if not sources and not job.errors:
        raise FileError(
            ", ".join(flags.inputs[:3]),
            "no pictures found" + ("" if flags.recursive else "; --recursive looks in subfolders"),
        )

    names = _distinct_names(list(sources.values()))
    stems = Counter(str(name.with_name(_stem(name))).casefold() for name in names.values())
    tasks = {}
    for real, found in sources.items():
        name = names[found.path]
        stem = short if stems[str(short := name.with_name(_stem(name))).casefold()] == 1 else name
        tasks[real] = Task(
            found.path,
            *_results(found.path, folder / name if folder else output, flags.simulate),
            next(iter(_side_files(flags.plot, sides, f"{stem}_plot", [".png"])), None),
            _side_files(flags.save_kernel, sides, f"{stem}_kernel", [".npy", ".npz"]),
            flags.plans and flags.plans / name,
            next(iter(_side_files(flags.history, sides, f"{stem}_history", [".csv"])), None),
            _twin(references / name) if references else flags.reference,
        )
    if flags.check:
        job.tasks = list(tasks.values())
        return job
    # A shell's glob names earlier results along with the pictures that they came from.
    made = {_real(path): real for real, task in tasks.items() for path in (task.target, task.blurred) if path}
    for real in [real for real in tasks if made.get(real, real) != real and _is_result_of(real, made[real], folder)]:
        job.earlier_results.append(tasks.pop(real).source)
    if len(tasks) > 1:
        for flag, value in (named | {"--reference": flags.reference}).items():
            if value and Path(value) not in (*sides, references):
                raise FileError(
                    value, f"a file of {flag} takes one picture, but {len(tasks)} were given; give a folder"
                )
        if output and not folder:
            raise FileError(output, f"one file cannot hold {len(tasks)} results; give a folder")

    # Even an earlier result is not replaced if it was named as an input.
    helpers |= {_real(task.reference) for task in tasks.values() if task.reference}
    taken = dict.fromkeys({*(sources if flags.overwrite else tasks), *helpers}, "an input")
    for task in tasks.values():
        try:
            with naming(task.source):
                _claim(task, taken)
            job.tasks.append(task)
        except FileError as error:
            job.errors.append(error)
    return job


def _is_folder(flags: Flags, output: Path) -> bool:
    if os.path.isdir(output) or str(flags.output).endswith(("/", os.sep)):
        return True
    if formats.by_suffix(output) or os.path.exists(output):
        return False
    first, *others = map(Path, flags.inputs)
    return bool(others) or not os.path.isfile(first) or not output.suffix


def _expand(text: str, recursive: bool, written: list[Path], job: Job) -> Iterator[Found]:
    named = os.path.lexists(text)
    matches = [Path(text)] if named else sorted(map(Path, glob.glob(text, recursive=True)))
    if not matches:
        job.errors.append(FileError(text, "no such file or folder"))
    for path in matches:
        # What lies in an output folder is a result, unless that folder is where the user pointed.
        if not named and any(
            _real(output) in (_real(path), *_real(path).parents) and _real(output) not in _real(Path(text)).parents
            for output in written
        ):
            continue
        if not os.path.isdir(path):
            yield Found(path, Path(path.name), named)
            continue
        yield from (Found(file, file.relative_to(path), False) for file in _files_below(path, recursive, written, job))


def _files_below(top: Path, recursive: bool, written: list[Path], job: Job) -> Iterator[Path]:
    """Links to folders are followed, but no folder is entered twice."""
    entered = {_real(folder) for folder in (top, *written)}
    for parent, folders, files in os.walk(
        top, onerror=lambda error: job.errors.append(FileError(error.filename, str(error.strerror))), followlinks=True
    ):
        shown, folders[:] = sorted(name for name in folders if recursive and not name.startswith(".")), []
        for name in shown:
            folder, real = Path(parent, name), _real(Path(parent, name))
            # A link to a folder inside the tree, or round it, leads nowhere that the user has not named.
            related = folder.is_symlink() and (_real(top) in real.parents or real in _real(top).parents)
            if real not in entered and not related:
                entered.add(real)
                folders.append(name)
        yield from (Path(parent, name) for name in sorted(files) if not name.startswith("."))


def _may_be_picture(path: Path) -> bool:
    """A file with a picture's name always counts, so that a broken one is reported."""
    try:
        return bool(formats.by_suffix(path) or (path.is_file() and formats.by_content(path)))
    except OSError:
        return True


def _has_original(path: Path) -> bool:
    stem, ending = formats.split_name(path)
    return os.path.exists(path.with_name(stem.removesuffix(RESULT_MARK) + ending))


def _stem(path: Path) -> str:
    return formats.split_name(path)[0]


def _is_result_of(path: Path, source: Path, folder: Path | None) -> bool:
    return _stem(path) in (_stem(source) + RESULT_MARK, _stem(source) + BLURRED_MARK) or (
        folder is not None and _real(folder) in path.parents
    )


def _distinct_names(sources: list[Found]) -> dict[Path, Path]:
    """Files of one name keep the folders that tell them apart. Case does not, on every file system."""
    counts = Counter(str(found.name).casefold() for found in sources)
    clashing = {
        found.path: Path(os.path.abspath(found.path)) for found in sources if counts[str(found.name).casefold()] > 1
    }
    try:
        depth = len(Path(os.path.commonpath([path.parent for path in clashing.values()])).parts)
    except ValueError:  # there are none, or they lie on different drives
        depth = 0
    # A drive becomes a folder.
    names = {
        given: Path(*(re.sub(r"^[/\\]+|:?[/\\]+$", "", part) for part in path.parts[depth:]))
        for given, path in clashing.items()
    }
    return {found.path: names.get(found.path, found.name) for found in sources}


def _results(source: Path, target: Path | None, simulate: bool) -> tuple[Path, Path | None]:
    def marked(path: Path, mark: str) -> Path:
        return path.with_name(mark.join(formats.split_name(path)))

    return target or marked(source, RESULT_MARK), marked(target or source, BLURRED_MARK) if simulate else None


def _twin(path: Path) -> Path:
    """A test set's sharp pictures may be in another format than its blurred ones."""
    if os.path.lexists(path):
        return path
    endings = (
        ending for format in formats.FORMATS.values() for one in format.suffixes for ending in (one, one.upper())
    )
    found = {_real(other): other for ending in endings if os.path.isfile(other := path.with_name(_stem(path) + ending))}
    return next(iter(found.values())) if len({str(real).casefold() for real in found}) == 1 else path


def _side_files(given: str | None, folders: list[Path], stem: str, endings: list[str]) -> tuple[Path, ...]:
    if not given:
        return ()
    return tuple(Path(given, stem + ending) for ending in endings) if Path(given) in folders else (Path(given),)


def _claim(task: Task, taken: dict[Path, str]) -> None:
    if task.target.suffix.lower() != task.source.suffix.lower() and not formats.by_suffix(task.target):
        raise FileError(task.target, f"the name does not end as one of {formats.NAMES} does")
    for path in [*task.outputs, *filter(None, [task.plan_for(0)])]:
        if (real := _real(path)) in taken or (
            all(map(os.path.exists, (path, task.source))) and path.samefile(task.source)
        ):
            raise ValueError(f"writing {path} would replace {taken.get(real, 'an input')}")
        if os.path.isdir(path):
            raise ValueError(f"{path} is a folder")
        taken[real] = f"an output of {task.source}"


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))
