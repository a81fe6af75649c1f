"""A study file together with the mesh and optics that it names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.ivis.sequence import bands_in
from bltomo.formats.ledger import Ledger
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import parse_settings
from bltomo.settings.unused_keys import unused_in_any_case
from bltomo.study.anatomy import build_body
from bltomo.study.emission import read_emission
from bltomo.study.tissues import read_optics, skin_warnings
from bltomo.visit import Visit
from calibration.geometry import Vector
from processing.photographs.locating import is_whole_animal
from processing.pose import Pose
from reconstruction.geometry.mesh import Mesh
from reconstruction.optics.coefficients import Optics
from reconstruction.problem import AnatomyUncertainty, Uncertainty
from reconstruction.result import Source
from reconstruction.types import Caution

_LARGEST_LIKELY_UNCERTAINTY = 3.0
_ON_THE_CUT_MM, _NEAR_A_CUT_MM = 0.01, 7.0


@dataclass(frozen=True, eq=False)
class Study:
    """A study's settings, with the mesh and the optical properties built from them.

    `source` is the file that it came from, and `text` is that file's content. `settings.spectrum`
    has each band's share, even if the shares were computed from a spectrum table. `grid_header` is
    the NIfTI header of a label volume's grid. `warnings` arose in reading the study. `stand_ins`
    maps each tissue that borrows optical properties to the library tissue that lends them.
    Only a modelled spectrum has `spectral_widenings`, and only a raw CT `measured_tissues`.
    """

    source: Path
    text: str
    settings: StudyFile
    mesh: Mesh
    optics: Optics
    mean_wavelength_nm: float | None = None
    grid_header: bytes | None = None
    warnings: tuple[Caution, ...] = ()
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    spectral_slopes_per_nm: Mapping[str, float] = field(default_factory=dict)
    spectral_widenings: Mapping[str, float] | None = None
    measured_tissues: tuple[str, ...] = ()

    @property
    def visit(self) -> Visit:
        subject = self.settings.subject
        return Visit(subject.name, subject.group, subject.day)

    @property
    def is_alive(self) -> bool:
        """Whether the subject counts as an animal, which it does if one of its tissues is named."""
        return any(each.like for each in self.optics.tissues.values())

    @property
    def looks_at_mm(self) -> Vector | None:
        camera = self.settings.camera
        return self.settings.pose.looks_at_mm or (camera.looks_at_mm if camera else None)

    def typed_pose(self) -> Pose | None:
        """The pose that the study gives, if any. An atlas has none until it is fitted."""
        if self.looks_at_mm is None or self.settings.subject.is_fitted:
            return None
        return Pose(self.looks_at_mm, self.settings.pose.rotation_deg)

    def pose(self) -> Pose:
        """The typed pose or, if photographs will find it, one that centres the subject."""
        if typed := self.typed_pose():
            return typed
        if self.settings.subject.is_fitted:
            return Pose((0.0, 0.0, 0.0))
        if self.settings.scan.has_photographs and is_whole_animal(self.mesh):
            low_mm, high_mm = self.mesh.nodes_mm.min(axis=0), self.mesh.nodes_mm.max(axis=0)
            return Pose(tuple(((low_mm + high_mm) / 2).tolist()), self.settings.pose.rotation_deg)
        raise self.no_pose()

    def no_pose(self) -> InputError:
        return InputError(
            f"{self.source} has no looks_at_mm, and there are no photographs to find the pose "
            "from. Under [pose] or [camera], give the subject's point that lies on the stage's "
            "axis, level with the camera."
        )

    def uncertainty(
        self, calibration_share: float, anatomy: AnatomyUncertainty | None
    ) -> Uncertainty:
        return Uncertainty(
            self.settings.subject.optics_uncertainty,
            calibration_share,
            self.spectral_slopes_per_nm,
            anatomy,
            self.settings.emission.spectrum_uncertainty_nm,
            self.spectral_widenings,
        )

    def with_settings(self, table: str, **values: object) -> "Study":
        """A copy with other values in one table of its settings."""
        changed = {table: getattr(self.settings, table).model_copy(update=values)}
        return replace(self, settings=self.settings.model_copy(update=changed))

    def counted(self, sources: Sequence[Source]) -> tuple[Source, ...]:
        """The sources with photons/s and cell counts added, as far as the study allows."""
        if not (mean_nm := self.mean_wavelength_nm):
            return tuple(sources)
        per_cell = self.settings.emission.photons_per_s_per_cell
        return tuple(each.counted(mean_nm, per_cell) for each in sources)

    def warnings_about(self, sources: Sequence[Source]) -> Iterator[Caution]:
        """Warn of sources that lie near a cropped face, or in a tissue with borrowed optics."""
        nodes_mm, crop = self.mesh.nodes_mm, self.settings.subject.crop
        faces_mm = crop.shape().bounds_mm if crop else np.empty((0, 3))
        cut_mm = nodes_mm[(abs(nodes_mm[:, None] - faces_mm) < _ON_THE_CUT_MM).any(axis=(1, 2))]
        for number, source in enumerate(sources, start=1):
            gap_mm = np.linalg.norm(cut_mm - source.position_mm, axis=1).min(initial=np.inf)
            if gap_mm < _NEAR_A_CUT_MM:
                yield Caution(
                    "cropped",
                    f"Source {number} is {gap_mm:.1f} mm from where the anatomy was cropped. The "
                    "model treats the cut as skin and loses light through it, which makes the "
                    "power too high. Crop at least 10 mm away from any source.",
                )
            if like := self.stand_ins.get(source.tissue):
                yield Caution(
                    "stand-in",
                    f"Source {number} lies in {source.tissue}, which has the optics of {like}. If "
                    "the two tissues absorb or scatter differently, its power will be wrong.",
                )


def parse_study(text: str, path: Path, measurement: Path | None = None) -> StudyFile:
    """A study that names no bands has those of its IVIS images, or of the `measurement` instead."""
    settings = parse_settings(text, path, StudyFile)
    if settings.bands or not settings.measurement:
        return settings
    own = [path.parent / name for name in settings.measurement.names]
    found = {"bands": bands_in([measurement] if measurement else own)}
    return settings.model_copy(update={"emission": settings.emission.model_copy(update=found)})


def read_study(
    path: Path, ledger: Ledger, size_mm: float | None = None, measurement: Path | None = None
) -> Study:
    """Read a study. `size_mm` overrides its element size, unless the anatomy is already a mesh."""
    own = Ledger()
    text = own.text(path)
    settings = parse_study(text, path, measurement)
    body = build_body(settings.subject, path, own, size_mm)
    if body.names:
        named = settings.subject.model_copy(update={"tissues": dict(body.names)})
        settings = settings.model_copy(update={"subject": named})
    elif not (settings.subject.optics or settings.subject.tissues):
        raise InputError(f"{path}: the anatomy's file does not name its labels. Give tissues.")
    light, labels = read_emission(settings, path, own), body.mesh.labels
    if settings.subject.is_fitted and body.mesh.voxels:  # the fitted mesh may have any of them
        labels = np.array(list(body.mesh.voxels.volumes_mm3))
    optics, stand_ins = read_optics(settings, labels, light, path, own)
    optics = settings.subject.with_skin(optics, body.mesh)
    settings = settings.model_copy(update={"spectrum": dict(light.shares)})
    if (share := settings.subject.optics_uncertainty or 0) > _LARGEST_LIKELY_UNCERTAINTY:
        own.warn(
            "units",
            f"optics_uncertainty is {share:g}, which means {share:.0%}. It is a fraction: write "
            "0.5 for 50%.",
        )
    own.warnings += [*skin_warnings(optics, body.mesh), *unused_in_any_case(settings)]
    ledger.absorb(own)
    mean_nm, warnings = light.mean_wavelength_nm, tuple(own.warnings)
    derived = mean_nm, body.grid_header, warnings, stand_ins, light.spectral_slopes_per_nm(optics)
    return Study(
        path,
        text,
        settings,
        body.mesh,
        optics,
        *derived,
        light.spectral_widenings(optics),
        body.measured,
    )
