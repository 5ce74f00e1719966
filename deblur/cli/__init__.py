"""The `deblur` command."""

import sys
from collections.abc import Sequence

from ..files.errors import FileError
from .arguments import parse
from .machines import Rank
from .plan import make_plan
from .report import Report


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 if any file failed, or 2 for a wrong command."""
    options = parse(argv)
    rank = Rank.among_peers(sys.argv[1:] if argv is None else argv, is_program=argv is None)
    report = Report(options.json)
    try:
        plan = make_plan(options)
        if rank.number == 0:
            report.plan(plan)
        tasks = [task for task in rank.share(plan.tasks) if not report.skips(task, options.overwrite)]
        if tasks:
            from .run import run  # only now, since torch takes seconds to import

            run(tasks, options, rank, report)
    except FileError as error:
        report.error(error)
    except KeyboardInterrupt:
        report.say("interrupted; the same command resumes")
        return 130
    rank.wait_for_all()
    return int(report.failed)
