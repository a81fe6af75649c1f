"""The default method: focal sources, glowing organs and spread disease, by Bayesian inference."""

from dataclasses import dataclass, field

from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.priors.constants import Priors, changes_in
from reconstruction.inference.search.iterations import Iteration
from reconstruction.inference.search.other_side import OtherSide
from reconstruction.inference.search.outer_loop import infer
from reconstruction.inference.summary import estimates
from reconstruction.inference.summary.diagnostics import (
    fit_warnings,
    side_warnings,
    unexplained_fraction,
)
from reconstruction.inference.summary.organs import organs, skeleton
from reconstruction.inference.summary.posterior import posterior_of
from reconstruction.measurement import sampling_matrix
from reconstruction.optics.library_optics import require_library_wavelengths
from reconstruction.parallel import blas_threads, together
from reconstruction.problem import Problem
from reconstruction.result import BandFit
from reconstruction.screening import POOR_FIT_SHARE
from reconstruction.solution import Solution
from reconstruction.types import Progress, ReconstructionError


@dataclass(frozen=True)
class Sources:
    """The default method, whose only parameter is its priors."""

    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Priors):
            raise ReconstructionError(
                f"priors is {self.priors!r}. Write it like Priors(radius_scale_mm=3)."
            )

    def __call__(self, problem: Problem, progress: Progress) -> Solution:
        require_library_wavelengths(problem.optics, problem.mesh.labels, problem.spectrum)
        # The wavelengths run in parallel, and the other products are too small to thread.
        with blas_threads(1):
            return _solution(*infer(Experiment.of(problem, self.priors), progress))


def _solution(final: Iteration, is_converged: bool, other_side: OtherSide | None) -> Solution:
    summary, changed = estimates.summarise(final), changes_in(final.experiment.priors)
    overall, by_tissue = estimates.optics_factors(final)
    by_organ, targets = together(lambda: organs(final, summary), lambda: estimates.targets(summary))
    return Solution(
        final.experiment.body.mesh,
        estimates.load_nw(final, summary),
        summary.sources,
        (*side_warnings(other_side), *fit_warnings(final, summary, is_converged)),
        explains_the_light=unexplained_fraction(final) <= POOR_FIT_SHARE,
        parameters={"priors": changed} if changed else {},
        optics_factors=overall,
        organs=by_organ,
        skeleton=skeleton(final, summary),
        targets=targets,
        tissue_factors=by_tissue,
        fits=_band_fits(final, is_converged) if final.best.emitters else None,
        posterior=posterior_of(final, summary),
        total_power_sd_nw=estimates.total_power_sd_nw(final, summary),
        power_change_per_nm=estimates.power_change_per_nm(final),
    )


def _band_fits(final: Iteration, is_converged: bool) -> dict[str, BandFit]:
    """The refined model's exitance, scaled to each band's total in the final fit."""
    experiment, refined_model, fits = final.experiment, final.terms.refined_model, {}
    assert refined_model is not None
    by_band = final.terms.exitance  # that of the sources with which the iteration began
    if not is_converged:
        by_band = refined_model.exitance(final.forward, final.best.emitters)
    for band, span in experiment.readings.spans.items():
        total = (refined_model.sampling[band] @ by_band[band]).sum()
        exitance = by_band[band] * final.best.light[span].sum() / total
        measured = experiment.problem.measurement[band]
        at_points = sampling_matrix(refined_model.body.mesh.surface, measured.points_mm) @ exitance
        fits[band] = BandFit(measured, at_points, exitance[: len(experiment.body.mesh.nodes_mm)])
    return fits
