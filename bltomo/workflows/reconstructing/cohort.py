"""Run many measurements, and follow each subject through them."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from bltomo.cohort import Cohort, answers, running, summaries
from bltomo.cohort.control import control_among
from bltomo.cohort.doubts import failed_injections, injection_warnings
from bltomo.cohort.fates import survival_of
from bltomo.cohort.group_tables import FIGURE_PATTERNS
from bltomo.cohort.groups import Comparison, compare_groups
from bltomo.cohort.growth import Course, courses_of, group_growth
from bltomo.cohort.lesions import lesions_of
from bltomo.cohort.listing import fates_in
from bltomo.cohort.members import Split, members_of
from bltomo.cohort.outcome import Member, Outcome
from bltomo.cohort.series import FAILED_INJECTION, Series, by_kind
from bltomo.cohort.tables import FILE_NAMES, write_tables
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike, refuse_existing
from bltomo.results.digest import write_digest
from bltomo.results.files import COHORT, SINGLE, require_safe_to_write, result_files
from bltomo.results.replacing import rows_replaced
from bltomo.staging import claimed, staged
from bltomo.visit import Visit
from reconstruction.types import Caution, Progress


def run_cohort(
    files: Iterable[PathLike],
    out: Path,
    work: running.Work,
    jobs: int,
    executor: Executor | None,
    report: bool,
    progress: Progress,
    control: str | None,
    split: Split | None = None,
) -> Cohort:
    if jobs < 1 or (jobs > 1 and executor is not None):
        raise InputError(
            f"jobs is {jobs}. Give either a number of jobs, which is 1 or more, or an executor, "
            "but not both."
        )
    ledger, paths = Ledger(), [*map(Path, files)]
    members, fates = members_of(paths, ledger, split), [*fates_in(paths)]
    if all(groups := [each.visit.group for each in members]):
        control_among(groups, control, [])  # refuse a misspelt name before the work is done
    with claimed(out):
        stale = _earlier_files(out, [member.name for member in members], ledger.checksums)
        listed = (str(each.file) for each in members)
        ledger.warnings += rows_replaced(out / "sessions.csv", "session", "file", listed)
        with staged(out, stale) as draft:
            # A first run that is stopped keeps the results that it has finished.
            place = draft if any(map(Path.exists, stale)) else out
            outcomes: list[Outcome] = []
            progress("Reconstructing", 0, len(members))
            for outcome in running.outcomes(members, place.absolute(), work, jobs, executor):
                outcomes.append(outcome)
                progress("Reconstructing", len(outcomes), len(members))
            warnings = [*ledger.warnings, *_warnings_about(outcomes)]
            courses = _courses(members, outcomes, warnings)
            cohort = _compared(draft, outcomes, courses, control, fates, warnings)
            _write(cohort, report)
    return replace(cohort, directory=out)


def _courses(
    members: Sequence[Member], outcomes: Sequence[Outcome], warnings: list[Caution]
) -> Sequence[Course]:
    is_one_image = len({(it.file, it.measurement) for it in members}) == 1 and len(members) > 1
    is_nameless = not any(each.visit.subject for each in outcomes)
    return [] if is_one_image and is_nameless else courses_of(outcomes, warnings)


def _write(cohort: Cohort, report: bool) -> None:
    write_tables(cohort)
    _write_digest(cohort)
    if report:
        from bltomo.report.study_pages import write_cohort

        write_cohort(cohort)


def _compared(
    out: Path,
    outcomes: Sequence[Outcome],
    courses: Sequence[Course],
    control: str | None,
    fates: Sequence[tuple[Visit, str]],
    warnings: list[Caution],
) -> Cohort:
    series = [own for each in courses if (own := Series.of(each)).days]
    series = [
        each.flagged(FAILED_INJECTION, is_failed)
        for each, is_failed in zip(series, failed_injections(series), strict=True)
    ]
    warnings += injection_warnings(series)
    if twice := [it.subject for it in series if it.is_stated and len({*it.days}) < len(it.days)]:
        text = (
            f"There are several measurements of {', '.join(twice)} on one day, which count as "
            "repeats. If they differ, tell them apart under view or reporter."
        )
        warnings.append(Caution("cohort", text))
    control = control_among((each.visit.group for each in outcomes), control, warnings)
    comparisons = [compare_groups(own, warnings, control) for own in by_kind(series)]
    survival = survival_of(outcomes, fates, control, warnings)
    lesions = [lesion for course in courses for lesion in lesions_of(course)]
    first, groups = comparisons[0] if comparisons else Comparison(), group_growth(courses)
    return Cohort(
        out, outcomes, courses, groups, tuple(warnings), first, comparisons, survival, lesions
    )


def _write_digest(cohort: Cohort) -> None:
    tables = [
        *answers.tables(cohort.comparisons, cohort.survival, cohort.outcomes),
        ("Growth", summaries.growth(cohort)),
        ("Lesions", summaries.lesions(cohort)),
        ("Sessions", summaries.sessions(cohort)),
    ]
    failures = {each.name: each.error or "" for each in cohort.failures}
    said = summaries.headline(cohort), summaries.answer(cohort)
    warnings = [*cohort.warnings, *summaries.warnings(cohort)]
    write_digest(cohort.directory, *said, tables, failures, warnings, summaries.methods(cohort))


def _earlier_files(out: Path, names: Sequence[str], inputs: Iterable[str]) -> list[Path]:
    """They include the members' own, so that none can pass for that of a session that fails."""
    own = [*FILE_NAMES, *(it.name for pattern in FIGURE_PATTERNS for it in out.glob(pattern))]
    require_safe_to_write(out, COHORT, inputs, own)
    if not (out / "sources.csv").exists():  # a lab may have tables of its own by these names
        refuse_existing(*(out / name for name in own))
    for name in names:
        require_safe_to_write(out / name, SINGLE)
    held = (out / name for name in names if (out / name / "result.json").exists())
    return [*result_files(out, own), *(path for each in held for path in result_files(each))]


def _warnings_about(outcomes: Sequence[Outcome]) -> Iterator[Caution]:
    first_of: dict[str | None, str] = {}
    for each in outcomes:
        if each.checksum and (first := first_of.setdefault(each.checksum, each.name)) != each.name:
            yield Caution(
                "cohort",
                f"{first} and {each.name} are copies of one measurement, but are counted as two. "
                "Remove one of them.",
            )
    for status, meaning in (
        ("no source", "No source stands out from the noise in"),
        ("poor fit", "Much of the light is unexplained in"),
    ):
        if names := [each.name for each in outcomes if each.status == status]:
            yield Caution(
                "cohort",
                f"{meaning} {', '.join(names)}. The doubling times leave out such measurements.",
            )
