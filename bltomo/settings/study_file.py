"""The schema of study.toml: the subject, its light, and how it is measured."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bltomo.settings.reconstruction_table import ReconstructionTable
from bltomo.settings.subject_table import EmissionTable, SubjectTable
from bltomo.settings.toml_file import (
    ANY_CASE,
    Band,
    ByBand,
    Distinct,
    Positive,
    RelativePath,
    Section,
    Spectrum,
    Vector,
)

EVERY_BAND = "*"
_MOST_SIDES, _USUAL_ADAPTIVE_MIN = 12, 10.0

# "auto" becomes None.
Exposure = Annotated[
    Positive | None,
    BeforeValidator(lambda typed: None if str(typed).strip().casefold() == "auto" else typed),
]


class MeasurementTable(Section):
    exitance: RelativePath | None = None
    images: RelativePath | None = None
    ivis: Distinct[RelativePath] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.ivis or (self.exitance or self.images or "",)

    @field_validator("ivis", mode="before")
    @classmethod
    def _one_folder_or_several(cls, typed: Any) -> Any:
        return [typed] if isinstance(typed, str) else typed

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(map(bool, (self.exitance, self.images, self.ivis))) != 1:
            raise ValueError("Give one of exitance, images and ivis.")
        return self


class Ivis(Section):
    offset_mm: tuple[float, float] = (0.0, 0.0)
    distance_mm: Positive | None = None
    animal: int | None = Field(default=None, ge=1)


class TypedPose(Section):
    looks_at_mm: Vector | None = None
    rotation_deg: Vector = (0.0, 0.0, 0.0)
    use_photographs: bool = True
    side: Annotated[Literal["back", "belly", "left", "right"], ANY_CASE] = "back"


class PinholeCamera(Section):
    """A level pinhole camera that faces the stage's axis."""

    distance_mm: Positive
    focal_length_px: Positive
    principal_point_px: tuple[float, float]


class TypedCamera(PinholeCamera):
    looks_at_mm: Vector | None = None


class BandLine(Section):
    slope: Positive
    intercept: float = 0.0


class TypedCalibration(Section):
    exposure_s: Positive
    bands: ByBand[BandLine]
    flat: RelativePath | None = None
    gain_e_per_count: Positive | None = None
    read_noise_counts: Positive | None = None
    saturation_counts: Positive | None = None


class ScanTable(Section):
    plan: Annotated[Literal["fixed", "adaptive"], ANY_CASE] = "fixed"
    longest_min: Positive | None = None
    angles_deg: tuple[float, ...] = Field(default=(0.0, 90.0, 180.0, 270.0), min_length=1)
    bands: Distinct[Band] | None = None
    exposure_s: ByBand[Exposure] = Field(default={EVERY_BAND: 15.0})
    longest_exposure_s: Positive = 120.0
    darks: int = Field(default=3, ge=1)
    repeats: int = Field(default=0, ge=0)
    photographs: bool = False
    photographs_first: bool = False
    photograph_angles_deg: Distinct[float] | None = Field(default=None, min_length=1)
    load_after_darks: bool = False
    reuse_darks: bool = False
    wait_for_plateau: bool = False

    @property
    def is_adaptive(self) -> bool:
        return self.plan == "adaptive"

    @property
    def adaptive_min(self) -> float:
        return self.longest_min or _USUAL_ADAPTIVE_MIN

    @property
    def has_photographs(self) -> bool:
        return self.photographs or bool(self.photograph_angles_deg)

    @property
    def loads_after_darks(self) -> bool:
        return self.load_after_darks or self.is_adaptive

    @model_validator(mode="after")
    def _can_be_done(self) -> Self:
        if self.repeats > len(self.angles_deg):
            raise ValueError(
                f"repeats is {self.repeats}, but cannot be more than the number of angles."
            )
        if self.is_adaptive and len({*self.angles_deg}) > _MOST_SIDES:
            raise ValueError(
                f"An adaptive scan looks quickly at each of angles_deg, so give {_MOST_SIDES} or "
                "fewer. It may also choose any of photograph_angles_deg."
            )
        return self

    @field_validator("exposure_s", mode="before")
    @classmethod
    def _one_for_every_band(cls, typed: Any) -> Any:
        return typed if isinstance(typed, dict) else {EVERY_BAND: typed}


class StudyFile(Section):
    subject: SubjectTable
    spectrum: Spectrum = Field(default={})
    emission: EmissionTable = EmissionTable()
    measurement: MeasurementTable | None = None
    pose: TypedPose = TypedPose()
    camera: TypedCamera | None = None
    calibration: TypedCalibration | None = None
    ivis: Ivis | None = None
    scan: ScanTable = ScanTable()
    reconstruction: ReconstructionTable = ReconstructionTable()

    @property
    def bands(self) -> tuple[str, ...]:
        return tuple(self.spectrum) or self.emission.bands or self.scan.bands or ()

    @property
    def used_bands(self) -> tuple[str, ...]:
        return self.reconstruction.bands or self.scan.bands or self.bands

    @property
    def exposures_s(self) -> dict[str, float | None]:
        """The exposure of each band to scan, or `None` where it is automatic."""
        given = self.scan.exposure_s
        bands = self.scan.bands or self.bands
        return {band: given[band if band in given else EVERY_BAND] for band in bands}

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.emission.spectrum and not (
            self.bands or (self.measurement and self.measurement.ivis)
        ):
            raise ValueError(
                '[emission] has a spectrum but no bands. Add bands = ["575-625", ...].'
            )
        if bool(self.spectrum) == bool(self.emission.spectrum):
            raise ValueError(
                "Give either [spectrum], each band's share of the light, or a spectrum and "
                "its bands under [emission]."
            )
        scanned, exposed = self.scan.bands or self.bands, self.scan.exposure_s
        owner = "[spectrum]" if self.spectrum else "[emission] bands"
        _require(owner, self.bands, "[scan] bands", scanned)
        _require(owner, self.bands, "[reconstruction] bands", self.used_bands)
        _require(owner, self.bands, "[scan] exposure_s", exposed.keys() - {EVERY_BAND})
        if isinstance(self.emission.filters, dict):
            _require(owner, self.bands, "[emission] filters", self.emission.filters)
        _require("[scan] bands", scanned, "[reconstruction] bands", self.used_bands)
        if EVERY_BAND not in exposed:
            _require("[scan] exposure_s", exposed, "the scan", scanned)
        if self.measurement and self.measurement.images:
            if self.camera is None or self.calibration is None:
                raise ValueError("Images need a [camera] table and a [calibration] table.")
            _require("[calibration]", self.calibration.bands, owner, self.used_bands)
        if self.measurement and self.measurement.ivis and (self.camera or self.calibration):
            raise ValueError(
                "IVIS folders have their own [camera] and [calibration]. Remove these."
            )
        if self.subject.is_fitted and not self.pose.use_photographs:
            raise ValueError("An atlas is fitted to the photographs. Remove use_photographs.")
        if self.camera and len({self.camera.looks_at_mm, self.pose.looks_at_mm} - {None}) > 1:
            raise ValueError("[camera] and [pose] give different looks_at_mm. Keep one.")
        return self


def _require(owner: str, has: Collection[str], user: str, needs: Collection[str]) -> None:
    if missing := [band for band in needs if band not in has]:
        raise ValueError(
            f"Band {', '.join(missing)} is in {user} but not in {owner}, which has "
            f"{', '.join(has)}. Name the bands alike everywhere."
        )
