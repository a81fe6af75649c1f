"""The reports of a whole study, of fluxes or of reconstructions, with its figures for a paper."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from PIL import Image

from bltomo.cohort import Cohort, answers
from bltomo.cohort import summaries as cohort_summaries
from bltomo.cohort.fates import Survival
from bltomo.cohort.groups import Comparison
from bltomo.cohort.growth import days_of, who
from bltomo.cohort.series import Series, by_group
from bltomo.fluxes import summaries as flux_summaries
from bltomo.fluxes.study import FluxStudy
from bltomo.report.burden import draw_burden, draw_survival
from bltomo.report.cohort import draw_lesions, draw_subjects, draw_tissues, draw_volumes
from bltomo.report.drawing import data_uri, house_style
from bltomo.report.flux import draw_spots, flux_picture
from bltomo.report.grid import Cells, cells_of, draw_grid, usual_scale
from bltomo.report.journal import file_stem, journal_style, publish
from bltomo.report.page import write_page
from bltomo.visit import Visit
from reconstruction.types import Progress


def write_cohort(cohort: Cohort) -> None:
    subjects = tissues = volumes = lesions = None
    if any(course.by_tissue for course in cohort.courses):
        with house_style():
            subjects = data_uri(draw_subjects(cohort.courses))
            tissues = data_uri(draw_tissues(cohort.courses))
            if any(it.volume_mm3() for course in cohort.courses for it in course.outcomes):
                volumes = data_uri(draw_volumes(cohort.courses))
            lesions = cohort.lesions and data_uri(draw_lesions(cohort.lesions))
    write_page(
        cohort.directory,
        "cohort",
        name=cohort.directory.resolve().name,
        cohort=cohort,
        tables=cohort_summaries,
        subjects=subjects,
        tissues=tissues,
        volumes=volumes,
        lesions=lesions,
        **_groups(cohort.directory, cohort.comparisons, cohort.survival, "Power (nW)"),
    )


def write_fluxes(study: FluxStudy, scale: tuple[float, float] | None, progress: Progress) -> None:
    """`scale` is the range of radiance in the grid of mice. By default it shows all the light."""
    fluxes, folder, pictures, grids = study.fluxes, study.fluxes.directory, {}, {}
    images = {name: [*own] for name, own in groupby(study.readings, lambda it: it.animal.image)}
    for done, (name, readings) in enumerate(images.items()):
        progress("Drawing", done, len(images) + 1)
        (folder / f"flux-{name}.png").write_bytes(png := flux_picture(readings, study.region.masks))
        pictures[name] = _as_jpeg(png)
    for number, each in enumerate(fluxes.comparisons or [Comparison()]):
        animals = _with_excluded(each.series, study) if each.series else _unnamed(study)
        own = scale or usual_scale([it for _, cells in animals for it, _ in cells.values()])
        with journal_style():
            figure = draw_grid(animals, fluxes.survival, own)
            grids[each.title] = publish(figure, folder, file_stem("grid", number, each.title))
    is_followed = any(len(each.series.days) > 1 for each in fluxes.spots)
    with house_style():
        spots = is_followed and data_uri(draw_spots(fluxes.spots))
    label = f"{(it := flux_summaries.quantity(fluxes))[0].upper()}{it[1:]} (photons/s)"
    write_page(
        folder,
        "flux",
        name=folder.resolve().name,
        fluxes=fluxes,
        tables=flux_summaries,
        methods=flux_summaries.methods(study),
        pictures=pictures,
        grids=grids,
        spots=spots,
        **_groups(folder, fluxes.comparisons, fluxes.survival, label),
    )
    progress("Drawing", len(images) + 1, len(images) + 1)


def _groups(
    folder: Path, comparisons: Sequence[Comparison], survival: Sequence[Survival], label: str
) -> Mapping[str, object]:
    """Write the curves for a paper, and return what the page needs to show them."""
    curves, order = [], [*by_group(it for each in comparisons for it in each.series)]
    with journal_style():
        for number, each in enumerate(comparisons):
            if any(it.mean for it in each.means):
                figure = draw_burden(each, label, survival)
                curves.append(
                    (each, publish(figure, folder, file_stem("curves", number, each.title)))
                )
        lived = survival and publish(draw_survival(survival, order), folder, "survival")
    return {"answers": answers, "curves": curves, "survival_figure": lived}


def _with_excluded(series: Sequence[Series], study: FluxStudy) -> list[tuple[Series, Cells]]:
    """The figure shows an excluded image too, with a mark."""
    cut_outs = {each.animal.name: each.portrait.cut_out for each in study.readings}
    cells = {who(Visit(it.subject, it.group)): (it, cells_of(it, cut_outs)) for it in series}
    days = days_of(study.fluxes.animals)
    for each in (it for it in study.fluxes.animals if it.remarks.exclude and it.name in days):
        if (found := cells.get(who(each.visit))) and found[0].kind == each.remarks.kind:
            (day,) = replace(found[0], days=[days[each.name]]).pooled_days.tolist()
            found[1].setdefault(day, (cut_outs[each.name], "X"))
    return [*cells.values()]


def _unnamed(study: FluxStudy) -> list[tuple[Series, Cells]]:
    """Without names nobody can be followed, so each animal of each image has its own column."""
    return [
        (
            Series(str(it.animal.animal), it.animal.image, [], [], None),
            {0: (it.portrait.cut_out, "")},
        )
        for it in study.readings
    ]


def _as_jpeg(png: bytes) -> str:
    """A study has many images, and a photograph is ten times smaller in this form."""
    Image.open(io.BytesIO(png)).convert("RGB").save(jpeg := io.BytesIO(), "jpeg", quality=80)
    return "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode()
