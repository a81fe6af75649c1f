"""The history of the daily checks: one line of JSON for each, beside the calibration."""

import json
import os
from dataclasses import asdict
from pathlib import Path

from bltomo.formats.ledger import Ledger
from bltomo.outputs import writing_to
from bltomo.verification import Verification
from calibration.verification import Check


def history_path(calibration: Path) -> Path:
    return calibration.parent / "verifications.jsonl"


def chart_path(calibration: Path) -> Path:
    return calibration.parent / "verifications.html"


def read_history(path: Path, ledger: Ledger) -> list[Verification]:
    """Oldest first. A line that cannot be read is left in the file, and named in a warning."""
    history = []
    lines = path.read_text("utf-8-sig", errors="replace").splitlines() if path.exists() else []
    for number, line in enumerate(lines, start=1):
        try:
            history += [_parsed(json.loads(line))] if line.strip() else []
        except (ValueError, TypeError, KeyError):
            ledger.warn("file", f"Line {number} of {path.name} is damaged, and is not charted.")
    return history


def append(path: Path, verification: Verification) -> None:
    line = json.dumps(asdict(verification)).encode() + b"\n"
    with writing_to(path), path.open("a+b") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        is_cut_short = file.read(1) not in (b"", b"\n")
        file.write(b"\n" * is_cut_short + line)


def _parsed(stored: dict[str, object]) -> Verification:
    match stored:
        case {
            "recorded_s": float(at_s),
            "calibration": str(name),
            "calibrated_s": float(made_s),
            "checks": list(checks),
        }:
            return Verification(at_s, name, made_s, tuple(Check(**each) for each in checks))
    raise KeyError
