"""The sentences and tables of the checks, which the terminal, the chart and the console share."""

from bltomo.results.summaries import Rows
from bltomo.verification import Acceptance, Verification


def headline(found: Verification) -> str:
    if found.has_passed:
        return f"The rig still matches {found.calibration}."
    failed = ", ".join(check.name for check in found.checks if check.problem)
    return f"The rig no longer matches {found.calibration}. These failed: {failed}."


def checks(found: Verification) -> Rows:
    rows = [["Check", "Today", "Expected", "Tolerance", "Unit", "Verdict"]]
    for each in found.checks:
        numbers = (_number(it) for it in (each.value, each.expected, each.tolerance))
        rows.append([each.name, *numbers, each.unit, "FAIL" if each.problem else "pass"])
    return rows


def _number(value: float) -> str:
    return f"{value:z.0f}" if abs(value) >= 1000 or value == round(value) else f"{value:z.2f}"


def acceptance(found: Acceptance) -> list[str]:
    sentences = [f"The acceptance test {'passed' if found.has_passed else 'failed'}."]
    if found.position_error_mm is not None:
        sentences.append(
            f"The source was found {found.position_error_mm:.2f} mm from its place, with an error "
            f"bar of {found.position_sd_mm:.2f} mm. Its power is off by "
            f"{found.power_error_share:+.1%}, with an error bar of {found.power_sd_share:.1%}."
        )
    return sentences
