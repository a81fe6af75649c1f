"""The error bars that a protocol is expected to give, for a source that is only supposed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acquisition.exposure.metering import Metering, standard_exposure_s
from acquisition.plans.adaptive import Limits, cost_s
from acquisition.plans.plan import Conditions, Kind, Step
from acquisition.plans.planning import duration_s
from bltomo.planning.forecast import Forecast, Views
from bltomo.planning.schedule import Scheduler
from bltomo.study import Study
from bltomo.study.registration import uncertainty_of
from calibration import Calibration
from reconstruction import GlowingBall, SurfaceLight, inversion
from reconstruction.geometry.mesh import Mesh
from reconstruction.inference.design import Design
from reconstruction.inference.sources.focal import RADIUS, Focal
from reconstruction.types import ReconstructionError

_POWER_NW, _RADIUS_MM, _DEPTH_MM = 5.0, 1.5, 5.0


@dataclass(frozen=True)
class ExpectedErrors:
    """The standard deviations that a scan should give for one steady source.

    Attributes
    ----------
    source
        The source that was supposed.
    depth_mm
        The distance from its centre to the nearest skin.
    position_sd_mm
        The standard deviation of its position, as the mean over the three axes.
    power_sd_share
        The relative standard deviation of its power.
    detection_limit_nw
        The power at which a further source would be found, as the median over the body.
    """

    source: GlowingBall
    depth_mm: float
    position_sd_mm: float
    power_sd_share: float
    detection_limit_nw: float


class Rehearsal:
    """A scan of one steady `source`, on paper."""

    def __init__(
        self,
        study: Study,
        calibration: Calibration,
        conditions: Conditions,
        source: GlowingBall | None,
    ) -> None:
        self._source = source = source or _usual_source(study.mesh)
        self._study, self._conditions = study, conditions
        if not study.mesh.contains(np.array([source.position_mm])).all():
            raise ReconstructionError(f"The source at {[*source.position_mm]} is outside the body.")
        spectrum = {band: study.settings.spectrum[band] for band in study.settings.used_bands}
        points_mm = study.mesh.surface.centres_mm
        dark = SurfaceLight(points_mm, np.zeros(len(points_mm)), np.ones(len(points_mm)))
        share = study.settings.reconstruction.calibration_uncertainty
        problem = inversion.prepare(
            study.mesh,
            study.optics,
            spectrum,
            dict.fromkeys(spectrum, dark),
            "diffusion",
            uncertainty=study.uncertainty(share, uncertainty_of(study)),
        ).problem
        focal = Focal.at(np.array(source.position_mm), source.power_nw)
        focal.values[RADIUS] = math.log(max(source.radius_mm, 0.3))
        views = Views(study.mesh.surface, study.pose(), calibration, study.optics.refractive_index)
        self._forecast = Forecast(Design.of(problem, spectrum, (focal,), {}), views)

    def exposures_s(self, metering: Metering) -> dict[str, float]:
        aim = metering.angles_deg, metering.target_counts, metering.longest_exposure_s
        return {band: self._exposure_s(band, *aim) for band in metering.bands}

    def _exposure_s(
        self, band: str, angles_deg: Sequence[float], target_counts: float, longest_s: float
    ) -> float:
        peak = max(self._forecast.peak_counts_per_s(band, it, 1) for it in angles_deg)
        return standard_exposure_s(target_counts / peak, longest_s)

    def adaptive_steps(self, first: Sequence[Step], limits: Limits) -> list[Step]:
        """The `first` steps, and those that an adaptive scan would then choose."""
        scheduler = Scheduler(self._forecast, limits, self._conditions, lambda _: 1.0)
        steps, known = [*first], self._forecast.design.start
        now_s = duration_s([it for it in first if it.kind is not Kind.DARK], self._conditions)
        here_deg = first[-1].angle_deg or 0
        for angle_deg in sorted({*limits.sides_deg}, key=lambda it: abs(it - here_deg)):
            aim = limits.target_counts, limits.quick_look_s
            exposure_s = self._exposure_s(limits.bands[0], [angle_deg], *aim)
            steps.append(Step(Kind.LIGHT, exposure_s, limits.bands[0], angle_deg))
            now_s += cost_s(steps[-2], steps[-1], self._conditions)
            known = scheduler.after(known, steps[-1], now_s)
        schedule, _ = scheduler.schedule(known, steps[-1], now_s, limits.longest_s)
        return [*steps, *(each.step for each in schedule.choices)]

    def errors(self, steps: Sequence[Step]) -> ExpectedErrors:
        design, settings = self._forecast.design, self._study.settings
        known = design.start
        for step in steps:
            if step.kind is Kind.LIGHT and step.band in settings.used_bands:
                known = known.after(self._forecast.precision(step, 1))
        power_sd, position_sds_mm = design.sds(known)
        centre_mm = np.array([self._source.position_mm])
        return ExpectedErrors(
            self._source,
            float(self._study.mesh.surface.nearest(centre_mm).gap_mm[0]),
            float(position_sds_mm.mean()),
            math.hypot(power_sd, settings.reconstruction.calibration_uncertainty),
            float(np.median(known.detection_limits_nw)),
        )


def _usual_source(mesh: Mesh) -> GlowingBall:
    """The node nearest to the body's centre among those that are about 5 mm deep."""
    depths_mm = mesh.surface.nearest(mesh.nodes_mm).gap_mm
    misses_mm = abs(depths_mm - min(_DEPTH_MM, depths_mm.max()))
    nodes_mm = mesh.nodes_mm[misses_mm <= misses_mm.min() + 0.25]
    centre_mm = np.average(mesh.nodes_mm, axis=0, weights=mesh.node_volumes_mm3)
    x, y, z = nodes_mm[np.linalg.norm(nodes_mm - centre_mm, axis=1).argmin()].round(1).tolist()
    return GlowingBall((x, y, z), _RADIUS_MM, _POWER_NW)
