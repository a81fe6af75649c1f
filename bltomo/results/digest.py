"""What a study's result says, stored beside its tables so that the console can show it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from bltomo.results.summaries import Rows
from bltomo.warning_codes import code_of

DIGEST_NAME = "summary.json"


def write_digest(
    folder: Path,
    headline: str,
    answer: Sequence[str],
    tables: Iterable[tuple[str, Rows]],
    failures: Mapping[str, str],
    warnings: Sequence[str],
    methods: str,
) -> None:
    """The `methods` go into a text file of their own too. An empty table is left out."""
    content = {
        "headline": headline,
        "answer": answer,
        "tables": [{"title": title, "rows": rows} for title, rows in tables if len(rows) > 1],
        "failures": failures,
        "warnings": warnings,
        "warning_codes": [*map(code_of, warnings)],
        "methods": methods,
    }
    (folder / DIGEST_NAME).write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
    (folder / "methods.txt").write_text(methods + "\n", encoding="utf-8")
