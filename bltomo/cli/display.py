"""Results as tables in the terminal."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from acquisition.checkup import Finding
from bltomo import summaries
from bltomo.result import Result
from calibration import Calibration

if TYPE_CHECKING:
    from bltomo.workflows.scan_job import DryRun
    from bltomo.workflows.simulate import Simulation


def show_result(result: Result, has_report: bool) -> None:
    if result.sources:
        show_table(summaries.sources(result))
    print(f"{summaries.headline(result)} {summaries.region(result)}".strip())
    for sentence in *summaries.modelling(result), *summaries.corrections(result):
        print(sentence)
    _warn(result.warnings)
    _show_files(result.directory, has_report)


def show_comparison(results: Mapping[str, Result], directory: Path, has_report: bool) -> None:
    show_table(summaries.comparison(results))
    _warn(summaries.compared_warnings(results))
    _show_files(directory, has_report)


def show_simulation(simulation: "Simulation", as_json: bool) -> None:
    shares = simulation.escaped_share
    if as_json:
        print(json.dumps({"escaped_share": shares}))
    else:
        show_table([["Band", "Escaped"], *([band, f"{s:.3%}"] for band, s in shares.items())])
        print(f"Wrote {simulation.file} (model {simulation.model}).")
    _warn(simulation.warnings)


def show_calibration(calibration: Calibration) -> None:
    show_table(summaries.lines(calibration))
    print(summaries.sensor(calibration), *summaries.saturated_levels(calibration), sep="\n")
    if calibration.geometry_fit:
        show_table(summaries.geometry(calibration.geometry_fit))
    _warn(calibration.warnings())


def show_findings(findings: Sequence[Finding]) -> None:
    for each in findings:
        print(f"{each.device}: {'FAULT' if each.problems else 'ok'}", *each.facts, sep="; ")
        for problem in each.problems:
            print(f"{each.device}: {problem}", file=sys.stderr)


def show_dry_run(plan: "DryRun") -> None:
    rows = [[str(n), what, f"{time_s:g}"] for n, (what, time_s) in enumerate(plan.frames, start=1)]
    show_table([["Frame", "Of", "Exposure (s)"], *rows])
    if plan.automatic_bands:
        print(
            f"The exposures of {', '.join(plan.automatic_bands)} are automatic, and may be shorter."
        )
    minutes, seconds = divmod(round(plan.duration_s), 60)
    about = "at most about" if plan.automatic_bands else "about"
    print(
        f"{len(plan.frames)} frames in {about} {minutes} min {seconds} s, once the camera is cold."
    )
    _warn(plan.warnings)


def show_table(rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in rows[0]:
        table.add_column(Text(heading), justify="right", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(Text, row))  # as Text, a name is never read as markup
    Console().print(table)


def _show_files(directory: Path, has_report: bool) -> None:
    print(f"Files: {directory}")
    if has_report:
        print(f"Report: {directory / 'report.html'}")


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
