"""Results as tables in the terminal."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bltomo.results import calibration_summaries, summaries
from bltomo.results.live_estimate import LiveEstimate
from bltomo.results.result import Result
from bltomo.warning_codes import code_of
from calibration import Calibration

if TYPE_CHECKING:
    from acquisition.control.diagnostics import Finding
    from bltomo.cohort import Cohort
    from bltomo.fluxes import Fluxes
    from bltomo.workflows.acquiring.dry_run import DryRun
    from bltomo.workflows.reconstructing.simulate import Simulation

_MOST_SHOWN = 20
_WIDEST_ROW = 400


def show_result(result: Result, has_report: bool) -> None:
    print(result.verdict.sentence)
    if result.sources:
        show_table(summaries.sources(result))
    if counts := summaries.counts(result):
        show_table(counts)
    sentences = summaries.describe_subject, summaries.headline, summaries.region, summaries.photons
    print(*filter(None, (say(result) for say in sentences)))
    if result.sources:
        print(summaries.spectrum(result))
    for sentence in *summaries.modelling(result), *summaries.corrections(result):
        print(sentence)
    warn(result.warnings)
    _show_files(result.directory, has_report)


def show_cohort(cohort: "Cohort", has_report: bool) -> None:
    from bltomo.cohort import answers
    from bltomo.cohort import summaries as tables

    show_table(tables.sessions(cohort))
    if cohort.courses:
        print()
        show_table(tables.growth(cohort))
    _show_titled(answers.tables(cohort.comparisons, cohort.survival, cohort.outcomes))
    print(tables.headline(cohort), *tables.answer(cohort), sep="\n")
    warn([*tables.warnings(cohort), *cohort.warnings])
    for each in cohort.failures:
        print(f"error: {each.error}", file=sys.stderr)
    _show_files(cohort.directory, has_report)


def show_fluxes(fluxes: "Fluxes", has_report: bool) -> None:
    from bltomo.cohort import answers
    from bltomo.fluxes import summaries as tables

    show_table(tables.animals(fluxes))
    print(tables.headline(fluxes))
    _show_titled(answers.tables(fluxes.comparisons, fluxes.survival, fluxes.animals))
    for sentence in tables.answer(fluxes):
        print(sentence)
    warn(fluxes.warnings)
    for error in fluxes.failures.values():
        print(f"error: {error}", file=sys.stderr)
    _show_files(fluxes.directory, has_report)


def _show_titled(tables: Iterable[tuple[str, summaries.Rows]]) -> None:
    for title, rows in tables:
        if rows:
            print(f"\n{title}")
            show_table(rows)


def show_facts(facts: Mapping[str, Any]) -> None:
    """Single values as lines, and then lists of records as tables."""
    tables = [
        it for it in facts.values() if isinstance(it, list) and it and isinstance(it[0], dict)
    ]
    for name, value in facts.items():
        if value not in (None, [], *tables):
            print(f"{name}: {_shown(value)}")
    for records in tables:
        print()
        show_table([[*records[0]], *([*map(_shown, record.values())] for record in records)])


def _shown(value: object) -> str:
    if isinstance(value, list):
        parts = [f"({_shown(it)})" if isinstance(it, list) else _shown(it) for it in value]
        more = f" and {len(parts) - _MOST_SHOWN} more" * (len(parts) > _MOST_SHOWN)
        return ", ".join(parts[:_MOST_SHOWN]) + more
    return "–" if value is None else f"{value:z.5g}" if isinstance(value, float) else str(value)


def show_comparison(results: Mapping[str, Result], directory: Path, has_report: bool) -> None:
    show_table(summaries.comparison(results))
    warn(summaries.compared_warnings(results))
    _show_files(directory, has_report)


def show_simulation(simulation: "Simulation", as_json: bool) -> None:
    shares = simulation.escaped_share
    if as_json:
        print(json.dumps({"escaped_share": shares}))
    else:
        rows = [[band, f"{share:.3%}"] for band, share in shares.items()]
        show_table([["Band", "Light that leaves the body"], *rows])
        print(f"Wrote {simulation.file} (model {simulation.model}).")
    warn(simulation.warnings)


def show_calibration(calibration: Calibration) -> None:
    show_table(calibration_summaries.lines(calibration))
    print(calibration_summaries.sensor(calibration))
    for sentence in calibration_summaries.saturated_levels(calibration):
        print(sentence)
    if calibration.geometry_fit:
        show_table(calibration_summaries.geometry(calibration.geometry_fit))
    warn(calibration.warnings())


def show_findings(findings: Sequence["Finding"]) -> None:
    for each in findings:
        verdict = "FAULT" if each.problems else "unconfirmed" if each.unconfirmed else "ok"
        print(f"{each.device}: {verdict}", *each.facts, sep="; ")
        for problem in (*each.problems, *each.unconfirmed):
            print(f"{each.device}: {problem}", file=sys.stderr)


def show_problems(problems: Iterable[str]) -> None:
    for problem in problems:
        print(f"failed: {problem}", file=sys.stderr)


def show_dry_run(plan: "DryRun") -> None:
    rows = [[str(n), what, f"{time_s:g}"] for n, (what, time_s) in enumerate(plan.frames, start=1)]
    show_table([["Frame", "Description", "Exposure (s)"], *rows])
    print(*plan.sentences(), sep="\n")
    warn(plan.warnings)


def show_table(rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in rows[0]:
        table.add_column(Text(heading), justify="right", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(Text, row))  # as Text, a name is never read as markup
    # In a file or a pipe, a row must stay on one line.
    Console(width=None if sys.stdout.isatty() else _WIDEST_ROW).print(table)


def _show_files(directory: Path, has_report: bool) -> None:
    print(f"Files: {directory}")
    if has_report:
        print(f"Report: {directory / 'report.html'}")


def show_live(estimate: LiveEstimate) -> None:
    print(*summaries.live(estimate), sep="\n    ", flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning} [{code_of(warning)}]", file=sys.stderr)
