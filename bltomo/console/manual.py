"""The manual's pages as HTML, so that a warning's link works with no network."""

import re
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has its own copy. In a checkout they lie beside the package.
FOLDER = next(it for it in (_PACKAGE / "manual", _PACKAGE.parent / "docs") if it.is_dir())
_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>bltomo manual</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<link rel="stylesheet" href="%s"><main class="manual">%s</main></html>"""


def page(path: Path) -> str:
    """`path` is within `FOLDER`, which is served as `manual/`."""
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(path.read_text("utf-8"))
    for opening, title in pairwise(tokens):
        if opening.type == "heading_open":
            opening.attrSet("id", re.sub(r"[^\w -]", "", title.content.lower()).replace(" ", "-"))
    style = "../" * len(path.relative_to(FOLDER).parts) + "static/console.css"
    return _PAGE % (style, markdown.renderer.render(tokens, markdown.options, {}))
