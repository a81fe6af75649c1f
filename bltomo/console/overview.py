"""What the page shows of the folder: its files, the calibration's status, and the next scan."""

import time
from collections.abc import Callable
from pathlib import Path

from acquisition.plans.planning import duration_s, with_subject
from bltomo.console import study_form
from bltomo.console.contents import contents
from bltomo.console.frame_grid import cells_of
from bltomo.console.settings_files import read_settings
from bltomo.console.state import CHOICES, ConsoleState
from bltomo.errors import InputError, blame
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts
from bltomo.outputs import report_path
from bltomo.rig.instrument import Instrument
from bltomo.rig.rig_file import RigFile
from bltomo.rig.suitability import mismatches
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import parse_settings
from bltomo.verification import history, summaries
from bltomo.workflows.acquiring.protocol import Protocol
from calibration import Calibration


def overview(console: ConsoleState) -> Facts:
    """Describe the folder. A part that fails gives its `problem`, without affecting the rest."""
    folder, listed = console.folder, contents(console.folder)
    rig_path, study, calibration = (console.chosen(what, listed) for what in CHOICES)
    found: Facts = {"folder": folder.root.name, "files": listed}
    rig: RigFile | None = None

    def attempt(part: str, path: Path | None, describe: Callable[[Path], Facts]) -> None:
        if path:
            try:
                found[part] = {"name": folder.name(path)} | describe(path)
            except InputError as error:
                found[part] = {"name": folder.name(path), "problem": folder.plain(error)}

    def describe_rig(path: Path) -> Facts:
        nonlocal rig
        rig = Instrument(path).settings
        drivers = {name: it.driver for name, it in rig.devices.items()}
        stamp = read_settings(path)[1]
        return {"drivers": drivers, "setpoint_c": rig.camera.temperature_c, "stamp": stamp}

    attempt("rig", rig_path, describe_rig)
    bands = [*rig.wheel.filters.values()] if rig else []
    attempt("study", study, lambda path: study_form.form(path, bands))
    attempt("calibration", calibration, lambda path: _calibration(console, path, rig))
    attempt("plan", study, lambda path: _plan(path, rig))
    return found


def _calibration(console: ConsoleState, path: Path, rig: RigFile | None) -> Facts:
    record, now_s, report = read_calibration(path, Ledger()), time.time(), report_path(path)
    warnings = [*record.warnings(), *(mismatches(record, rig.conditions, now_s) if rig else ())]
    return {
        "age_days": record.provenance and max(now_s - record.provenance.recorded_s, 0) / 86400,
        "bands": [*record.lines],
        "has_geometry": record.geometry_fit is not None,
        "report": console.folder.name(report) if report.is_file() else None,
        "warnings": [*map(console.folder.warning, warnings)],
        "verification": _verification(console, path, record),
    }


def _verification(console: ConsoleState, path: Path, calibration: Calibration) -> Facts | None:
    """The latest daily check against this calibration."""
    made_s = calibration.provenance and calibration.provenance.recorded_s
    every = history.read_history(history.history_path(path), Ledger())
    if not (own := [each for each in every if each.calibrated_s == made_s]):
        return None
    chart = history.chart_path(path)
    return {
        "recorded_s": own[-1].recorded_s,
        "headline": summaries.headline(own[-1]),
        "problems": own[-1].problems,
        "table": summaries.checks(own[-1]),
        "chart": console.folder.name(chart) if chart.is_file() else None,
    }


def _plan(path: Path, rig: RigFile | None) -> Facts:
    if rig is None:
        raise InputError("There is no rig that can be used. See Set up.")
    study = parse_settings(Ledger().text(path), path, StudyFile)
    with blame(path):
        protocol = Protocol(study, rig, rig.conditions)
        plan = protocol.plan({}) if study.scan.is_adaptive else protocol.fixed_plan({})
    animal_s = duration_s(with_subject(plan.steps, plan.conditions), plan.conditions)
    return {
        "cells": [*cells_of(plan, protocol.automatic_bands)],
        "duration_s": duration_s(plan.steps, plan.conditions),
        "animal_min": study.scan.adaptive_min if study.scan.is_adaptive else animal_s / 60,
        "is_adaptive": study.scan.is_adaptive,
        "who": {key: getattr(study.subject, key) for key in ("name", "group", "day")},
    }
