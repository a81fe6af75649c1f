"""Sphinx's settings for the manual's site. The pages stay plain Markdown, so what only the site
needs is added to them here: the table of contents, and the example scripts.
"""

import ast
import re
from pathlib import Path

from sphinx.application import Sphinx

EXAMPLES = Path(__file__).parents[1] / "examples"

project = html_title = "bltomo"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
highlight_language = "text"
myst_heading_anchors = 4

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_attr_annotations = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 80


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    # A titled block is a file to save, whose name the text gives. Pygments has no CSV or Mermaid.
    text = re.sub(r'(?m)^(```\w+) title=".*"$', r"\1", source[0])
    text = re.sub(r"(?m)^```(csv|mermaid)$", "```text", text)
    if name == "index":
        text += "".join(map(contents_of, text.split("\n## ")[1:]))
    elif name == "reference/api":
        text += "\n```{toctree}\n:glob:\n:maxdepth: 1\n\napi/*\n```\n"
    elif name == "how-to/examples":
        text += "".join(map(example_section, sorted(EXAMPLES.glob("*.py"))))
    source[0] = text


def contents_of(section: str) -> str:
    """A section of the index becomes a part of the sidebar, with the pages that it links to."""
    pages = "\n".join(re.findall(r"\]\((.+?)\.md\)", section))
    return f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"


def example_section(script: Path) -> str:
    source = script.read_text("utf-8")
    tree = ast.parse(source)
    title, _, text = ast.get_docstring(tree).partition("\n")
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    return (
        f"\n## {title}\n{text}\n\n![{title}](../pictures/examples/{script.stem}.png)\n\n"
        f"This is `examples/{script.name}`:\n\n```python\n{code}\n```\n"
    )
