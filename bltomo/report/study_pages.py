"""The reports of a whole study, of fluxes or of reconstructions, with its figures for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path

from bltomo.cohort import Cohort, answers
from bltomo.cohort import summaries as cohort_summaries
from bltomo.cohort.fates import Survival
from bltomo.cohort.groups import Comparison
from bltomo.cohort.growth import days_of, who
from bltomo.cohort.series import Series, by_group
from bltomo.fluxes import Spot
from bltomo.fluxes import summaries as flux_summaries
from bltomo.fluxes.study import FluxStudy
from bltomo.pool import Pool
from bltomo.report.burden import draw_burden, draw_survival
from bltomo.report.cohort import draw_lesions, draw_subjects, draw_tissues, draw_volumes
from bltomo.report.drawing import data_uri, house_style
from bltomo.report.flux import draw_spots, flux_picture
from bltomo.report.grid import Cells, cells_of, draw_grid, usual_scale
from bltomo.report.journal import Published, file_stem, journal_style
from bltomo.report.templating import write_page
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
        **_Groups.of(cohort.comparisons, cohort.survival, "Power (nW)").written(
            cohort.directory, cohort.comparisons
        ),
    )


@contextmanager
def writing_fluxes(
    study: FluxStudy, scale: tuple[float, float] | None, pool: Pool, progress: Progress
) -> Iterator[None]:
    """Start to draw, and write the report on leaving.

    `scale` is the range of radiance in the grid of mice. By default it shows all the light.
    """
    fluxes, folder, pictures, masks = study.fluxes, study.fluxes.directory, {}, study.region.masks
    images = {name: [*own] for name, own in groupby(study.readings, lambda it: it.animal.image)}
    comparisons = fluxes.comparisons or [Comparison()]
    label = f"{(it := flux_summaries.quantity(fluxes))[0].upper()}{it[1:]} (photons/s)"
    # All are started at once, and the slowest first.
    grids = pool.results(
        partial(
            _grid,
            _with_excluded(it.series, study) if it.series else _unnamed(study),
            fluxes.survival,
            scale,
        )
        for it in comparisons
    )
    groups = pool.results([partial(_Groups.of, fluxes.comparisons, fluxes.survival, label)])
    spots = pool.results([partial(_spots, fluxes.spots)])
    drawn = pool.results(
        partial(
            flux_picture,
            own,
            {name: masks[name] for it in own if (name := it.animal.name) in masks},
        )
        for own in images.values()
    )
    yield
    progress("Drawing", 0, len(images) + 1)
    for name, (png, pictures[name]) in zip(images, drawn, strict=True):
        (folder / f"flux-{name}.png").write_bytes(png)
        progress("Drawing", len(pictures), len(images) + 1)
    write_page(
        folder,
        "flux",
        name=folder.resolve().name,
        fluxes=fluxes,
        tables=flux_summaries,
        methods=flux_summaries.methods(study),
        pictures=pictures,
        grids={
            each.title: grid.written(folder, file_stem("grid", number, each.title))
            for number, (each, grid) in enumerate(zip(comparisons, grids, strict=True))
        },
        spots=next(spots),
        **next(groups).written(folder, fluxes.comparisons),
    )
    progress("Drawing", len(images) + 1, len(images) + 1)


def _grid(
    animals: Sequence[tuple[Series, Cells]],
    survival: Sequence[Survival],
    scale: tuple[float, float] | None,
) -> Published:
    scale = scale or usual_scale([it for _, cells in animals for it, _ in cells.values()])
    with journal_style():
        return Published.of(draw_grid(animals, survival, scale))


def _spots(spots: Sequence[Spot]) -> str | None:
    if not any(len(each.series.days) > 1 for each in spots):
        return None
    with house_style():
        return data_uri(draw_spots(spots))


@dataclass(frozen=True)
class _Groups:
    """The figures that compare the groups. `curves` are by the number of their comparison."""

    curves: dict[int, Published]
    survival: Published | None

    @classmethod
    def of(
        cls, comparisons: Sequence[Comparison], survival: Sequence[Survival], label: str
    ) -> "_Groups":
        order = [*by_group(it for each in comparisons for it in each.series)]
        with journal_style():
            curves = {
                number: Published.of(draw_burden(each, label, survival))
                for number, each in enumerate(comparisons)
                if any(it.mean for it in each.means)
            }
            return cls(curves, Published.of(draw_survival(survival, order)) if survival else None)

    def written(self, folder: Path, comparisons: Sequence[Comparison]) -> Mapping[str, object]:
        """Write their files, and return what the page needs to show them."""
        curves = [
            (comparisons[n], it.written(folder, file_stem("curves", n, comparisons[n].title)))
            for n, it in self.curves.items()
        ]
        lived = self.survival and self.survival.written(folder, "survival")
        return {"answers": answers, "curves": curves, "survival_figure": lived}


def _with_excluded(series: Sequence[Series], study: FluxStudy) -> list[tuple[Series, Cells]]:
    """The figure shows an excluded image too, with a mark."""
    cut_outs = {each.animal.name: each.cut_out for each in study.readings}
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
            {0: (it.cut_out, "")},
        )
        for it in study.readings
    ]
