"""The path that every measurement shares, from frames or surface light to the result files."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bltomo.errors import InputError, blame, suggestion
from bltomo.formats.bands import require_same_bands
from bltomo.formats.ledger import Ledger
from bltomo.formats.result_files import write_result_json, write_source_vtu, write_sources_csv
from bltomo.result import Result
from bltomo.study import Study
from bltomo.workflows.outputs import prepare_folder, writing_to
from calibration import Calibration
from processing.pipeline import Processed, Scan, process
from processing.types import Frame
from reconstruction import reconstruct
from reconstruction.inversion import METHOD_NAMES, MODEL_NAMES
from reconstruction.measurement import Measurement
from reconstruction.types import Progress


def choose_algorithms(study: Study, method: str | None, model: str | None) -> tuple[str, str]:
    """An option overrides the study's [reconstruction] table."""

    def choose(key: str, option: str | None, typed: str, known: Sequence[str]) -> str:
        name = (option or typed).strip().casefold()
        if name not in known:
            place = "" if option else f"{study.source}, [reconstruction]: "
            raise InputError(f"{place}There is no {key} {name}. {suggestion(name, known)}")
        return name

    table = study.settings.reconstruction
    return (
        choose("method", method, table.method, METHOD_NAMES),
        choose("model", model, table.model, MODEL_NAMES),
    )


class Analysis:
    """One run on the data in `data_source`: `map_frames` if they are images, then `finish`."""

    def __init__(
        self,
        study: Study,
        data_source: Path,
        ledger: Ledger,
        algorithms: tuple[str, str],
        progress: Progress,
    ) -> None:
        self._study, self._data_source, self._ledger = study, data_source, ledger
        self._method, self._model = algorithms
        self._progress = progress
        self._timings_s: dict[str, float] = {}
        self._processed: Processed | None = None
        self._calibration: Calibration | None = None

    def map_frames(self, scan: Scan, calibration: Calibration) -> Measurement:
        study = self._study
        bands = self._used_bands(list(dict.fromkeys(frame.band for frame in scan.lights)))
        with self._step("processing"):
            processed = process(
                self._kept(scan, bands),
                calibration,
                study.mesh.surface,
                study.pose(),
                study.optics.refractive_index,
                self._progress,
            )
        self._ledger.warnings += [*calibration.warnings(), *processed.warnings]
        self._processed, self._calibration = processed, calibration
        return processed.measurement

    def finish(self, measurement: Measurement, out: Path, report: bool) -> Result:
        study, settings = self._study, self._study.settings
        bands = self._used_bands(list(measurement))
        prepare_folder(out)
        with self._step("reconstruction"):
            found = reconstruct(
                study.mesh,
                study.optics,
                {band: settings.spectrum[band] for band in bands},
                {band: measurement[band] for band in bands},
                method=self._method,
                model=self._model,
                progress=self._progress,
            )
        if share := settings.subject.optics_uncertainty:
            self._ledger.warnings.append(
                f"The optics may be off by {share:.0%}, but were used as given. Powers can then be "
                "off by more than that."
            )
        warnings = (*self._ledger.warnings, *found.warnings)
        used = settings.model_dump(mode="json", exclude_none=True)
        used["reconstruction"] |= {"method": self._method, "model": self._model, "bands": bands}
        checksums, corrections = self._ledger.checksums, self._corrections()
        result = Result(out, warnings, found, used, corrections, checksums, self._timings_s)
        self._write(result, report)
        return result

    def _write(self, result: Result, report: bool) -> None:
        out = result.directory
        with writing_to(out):
            # Nothing of an earlier run may be left to pass for this one.
            for name in "sources.csv", "result.json", "source.vtu", "report.html":
                (out / name).unlink(missing_ok=True)
            write_source_vtu(out / "source.vtu", result)
            write_sources_csv(out / "sources.csv", result)
            write_result_json(out / "result.json", result)
            if report:
                from bltomo.report import render_report

                self._progress("Drawing the report", 0, 1)
                page = render_report(result, self._study, self._processed, self._calibration)
                (out / "report.html").write_text(page, encoding="utf-8")
                self._progress("Drawing the report", 1, 1)

    def _kept(self, scan: Scan, bands: Sequence[str]) -> Scan:
        """`scan` in the used `bands`, without the frames that the study leaves out."""
        place = f"{self._study.source}, [reconstruction] leave_out"
        left_out: list[Frame] = []
        for view in self._study.settings.reconstruction.leave_out:
            named = [frame for frame in scan.lights if frame.shows(view.band, view.angle_deg)]
            if not named:
                raise InputError(
                    f"{place}: there is no frame of {view.band} at {view.angle_deg:g} degrees."
                )
            left_out += named
        lights = [frame for frame in scan.lights if frame.band in bands and frame not in left_out]
        for band in bands:
            if all(frame.band != band for frame in lights):
                raise InputError(
                    f"{place}: no frame of {band} is left. To do without a band, list the others "
                    "in [reconstruction] bands."
                )
        repeats = [frame for frame in scan.repeats if frame not in left_out]
        if len(repeats) < 2 <= len(scan.repeats):
            self._ledger.warnings.append(
                f"The source's decay was not corrected: the frame that was repeated, "
                f"{scan.repeats[0]}, is left out."
            )
        return replace(scan, lights=lights, repeats=repeats)

    def _corrections(self) -> dict[str, Any]:
        done = self._processed
        made = {"pose": done.pose_fit, "decay": done.decay} if done else {}
        return {name: asdict(correction) for name, correction in made.items() if correction}

    def _used_bands(self, found: Sequence[str]) -> Sequence[str]:
        settings = self._study.settings
        require_same_bands(found, self._data_source, settings.spectrum, settings.used_bands)
        return settings.used_bands

    @contextmanager
    def _step(self, name: str) -> Iterator[None]:
        started_s = time.perf_counter()
        with blame(*dict.fromkeys([self._study.source, self._data_source])):
            yield
        self._timings_s[name] = round(time.perf_counter() - started_s, 3)
