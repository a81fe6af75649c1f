"""Self-contained HTML pages that show a result or a calibration, and the evidence for it."""

from bltomo.report.page import (
    render_calibration_report,
    render_cohort,
    render_comparison,
    render_fluxes,
    render_report,
)

__all__ = [
    "render_calibration_report",
    "render_cohort",
    "render_comparison",
    "render_fluxes",
    "render_report",
]
