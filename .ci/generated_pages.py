"""A MkDocs hook. It writes a page for each package's public names, and one for the examples."""

import ast
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

PACKAGES = "acquisition", "bltomo", "calibration", "hardware_sims", "processing", "reconstruction"
EXAMPLES = Path(__file__).parents[1] / "examples"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {f"reference/api/{name}.md": package_page(name) for name in PACKAGES}
    pages["examples.md"] = "# Example scripts\n\n" + "\n".join(
        map(example_section, sorted(EXAMPLES.glob("*.py")))
    )
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    return files


def package_page(name: str) -> str:
    package = import_module(name)
    entries = [f"::: {name}.{each}" for each in package.__all__ if callable(getattr(package, each))]
    return "\n\n".join([f"# {name}", package.__doc__ or "", *entries])


def example_section(script: Path) -> str:
    source = script.read_text("utf-8")
    tree = ast.parse(source)
    title, _, text = (ast.get_docstring(tree) or "").partition("\n")
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    return (
        f"## {title.rstrip('.')}\n{text}\n\n![{title}](pictures/examples/{script.stem}.png)\n\n"
        f'```python title="examples/{script.name}"\n{code}\n```\n'
    )
