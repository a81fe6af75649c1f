"""Turn a study's [scan] table into a plan, and into what guides its run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from acquisition.engine.luciferin import Monitoring
from acquisition.exposure.metering import Metering
from acquisition.plans.adaptive import MOST_CHOSEN_STEPS, Limits
from acquisition.plans.plan import Conditions, Kind, Plan
from acquisition.plans.planning import Photography, open_plan, scan_plan
from bltomo.rig.rig_file import RigFile
from bltomo.settings.study_file import StudyFile
from calibration import Calibration
from reconstruction.optics.band_names import edges_nm

# Automatic exposures aim at this fraction of the calibrated range. That leaves room for a peak
# that the test frame's binning hid, and for a source that is still brightening.
_METERED_SHARE = 0.6


@dataclass(frozen=True)
class Protocol:
    study: StudyFile
    rig: RigFile
    conditions: Conditions

    @property
    def automatic_bands(self) -> tuple[str, ...]:
        is_adaptive = self.study.scan.is_adaptive
        return tuple(band for band, it in self.study.exposures_s.items() if is_adaptive or not it)

    def plan(self, chosen_s: Mapping[str, float]) -> Plan:
        """The plan that the session begins with. Its open steps are chosen with the animal in."""
        scan, whole = self.study.scan, self.fixed_plan(chosen_s)
        if not (scan.loads_after_darks and self.automatic_bands):
            return whole
        later = self._later(whole)
        is_first = scan.photographs_first or scan.is_adaptive
        first = [it for it in whole.steps if it.kind is Kind.PHOTOGRAPH and is_first]
        given_s = filter(None, () if scan.is_adaptive else self.study.exposures_s.values())
        longest_s = max([scan.longest_exposure_s, *given_s])
        room = MOST_CHOSEN_STEPS if scan.is_adaptive else len(later.steps)
        return open_plan(whole.conditions, scan.darks, longest_s, first, room)

    def fixed_plan(self, chosen_s: Mapping[str, float]) -> Plan:
        """Every band at every angle. An automatic exposure not in `chosen_s` is at its longest."""
        scan = self.study.scan
        exposures_s = {
            band: given_s or chosen_s.get(band, scan.longest_exposure_s)
            for band, given_s in self.study.exposures_s.items()
        }
        return scan_plan(
            replace(self.conditions, waits_for_subject=scan.loads_after_darks),
            scan.angles_deg,
            exposures_s,
            scan.darks,
            scan.repeats,
            self._photography,
            photographs_first=scan.photographs_first,
        )

    def metering(self, calibration: Calibration) -> Metering | None:
        """How a fixed plan's automatic exposures are chosen, if it has any."""
        scan = self.study.scan
        if scan.is_adaptive or not self.automatic_bands:
            return None

        def replan(chosen_s: Mapping[str, float]) -> Plan:
            whole = self.fixed_plan(chosen_s)
            return self._later(whole) if scan.loads_after_darks else whole

        return Metering(
            self.automatic_bands,
            scan.angles_deg,
            binning=self._quick_binning,
            target_counts=self._target_counts(calibration),
            saturation_counts=self.rig.camera.saturation_counts,
            longest_exposure_s=scan.longest_exposure_s,
            replan=replan,
        )

    def monitoring(self, injected_min: float | None) -> Monitoring:
        scan = self.study.scan
        return Monitoring(
            self._reddest_first[0],
            scan.angles_deg,
            self._quick_binning,
            self.rig.camera.saturation_counts,
            injected_min,
            scan.wait_for_plateau,
            always=scan.is_adaptive or scan.wait_for_plateau,
        )

    def limits(self, calibration: Calibration) -> Limits | None:
        if not (scan := self.study.scan).is_adaptive:
            return None
        return Limits(
            scan.angles_deg,
            scan.photograph_angles_deg or (),
            self._reddest_first,
            60 * scan.adaptive_min,
            scan.longest_exposure_s,
            self._target_counts(calibration),
        )

    @property
    def _photography(self) -> Photography | None:
        scan, photography = self.study.scan, self.rig.photography
        if not (photography and scan.has_photographs):
            return None
        return replace(photography, angles_deg=scan.photograph_angles_deg)

    @property
    def _quick_binning(self) -> int:
        return self.rig.camera.metering_binning or max(self.rig.camera.binning, 4)

    @property
    def _reddest_first(self) -> list[str]:
        """Red light gets out from the greatest depth. An open filter passes the most of all."""
        return sorted(self.study.used_bands, key=lambda it: -sum(edges_nm(it) or (1e9,)))

    def _target_counts(self, calibration: Calibration) -> float:
        fits = [fit for band in self.automatic_bands if (fit := calibration.lines[band].fit)]
        return _METERED_SHARE * min(fit.range_counts[1] for fit in fits)

    def _later(self, whole: Plan) -> Plan:
        """The steps that follow the metering, if that comes after the darks and the loading."""
        before = {Kind.DARK, *[Kind.PHOTOGRAPH] * self.study.scan.photographs_first}
        return replace(whole, steps=tuple(it for it in whole.steps if it.kind not in before))
