"""Results as tables in the terminal."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bltomo import summaries
from bltomo.result import Result
from calibration import Calibration


def show_result(result: Result, has_report: bool) -> None:
    if result.sources:
        show_table(summaries.sources(result))
    print(summaries.headline(result))
    _warn(result.warnings)
    print(f"Files: {result.directory}")
    if has_report:
        print(f"Report: {result.directory / 'report.html'}")


def show_calibration(calibration: Calibration) -> None:
    show_table(summaries.lines(calibration))
    print(summaries.sensor(calibration))
    _warn(calibration.warnings())


def show_table(rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in rows[0]:
        table.add_column(Text(heading), justify="right", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(Text, row))  # as Text, a name is never read as markup
    Console().print(table)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
