"""Fill a report's template, and write the page with its pictures."""

from collections.abc import Iterator
from pathlib import Path

import jinja2
from markupsafe import Markup

from bltomo.results import calibration_summaries, summaries
from bltomo.results.figures import write_figures
from bltomo.version import __version__
from bltomo.warning_codes import code_of


def write_page(folder: Path, page: str, **content: object) -> None:
    """Write the report, and beside it the pictures that it embeds."""
    figures: dict[str, str] = {}
    with (folder / "report.html").open("w", encoding="utf-8") as file:
        file.writelines(_pieces(page, figures, **content))  # a study's page can be very large
    write_figures(folder, figures)


def render(page: str, **content: object) -> str:
    return "".join(_pieces(page, {}, **content))


def _pieces(page: str, figures: dict[str, str], **content: object) -> Iterator[str]:
    """Fill a template. Each picture that it embeds is added to `figures`, by its title."""

    def picture(uri: str, title: str) -> Markup:
        figures[title] = uri
        return Markup('<img src="{}" alt="{}">').format(uri, title)

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bltomo"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.globals |= {"code_of": code_of, "picture": picture}
    template = templates.get_template(f"{page}.html.jinja")
    return template.generate(
        version=__version__,
        summaries=summaries,
        calibration_summaries=calibration_summaries,
        **content,
    )
