"""The `deblur` command."""

from collections.abc import Sequence
from contextlib import closing

from ..files.errors import FileError
from .arguments import parse
from .machines import Rank, ask_for_huge_pages, fill_closed_streams, keep_freed_memory
from .report import Report
from .tasks import make_job


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 if any file failed, or 2 for a wrong command."""
    fill_closed_streams()
    flags = parse(argv)
    ask_for_huge_pages()
    keep_freed_memory()
    rank = Rank.of_this_process()
    report = Report(flags.json)
    try:
        job = make_job(flags)
        if rank.number == 0:
            report.job(job)
        with closing(rank.shares(job.tasks)) as shares:
            for share in shares:
                if tasks := [task for task in share if flags.check or not report.skips(task, flags.overwrite)]:
                    from .run import run  # only now, since torch takes seconds to import

                    run(tasks, flags, rank, report)
        report.totals()
    except FileError as error:
        report.error(error)
    except OSError as error:  # such as a folder that may not be entered
        report.error(FileError(error.filename or ", ".join(flags.inputs[:3]), str(error.strerror)))
    except KeyboardInterrupt:
        report.note("interrupted; the same command resumes")
        return 130
    return int(report.failed)
