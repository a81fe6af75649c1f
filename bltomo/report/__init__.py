"""One self-contained HTML page that shows a result and the evidence for it."""

from bltomo.report.page import render_report

__all__ = ["render_report"]
