"""The [simulation] table: what the simulated camera sees, and what goes wrong."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bltomo.errors import InputError, blame, suggestion
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import parse_tissues
from bltomo.settings.toml_file import (
    ANY_CASE,
    ByBand,
    Positive,
    RelativePath,
    Section,
    Spectrum,
    Vector,
)
from bltomo.study import read_study
from hardware_sims.animal import Animal, GlowingOrgan, Tumour, varied
from hardware_sims.emission import Emission
from hardware_sims.faults import Fault, FaultKind
from hardware_sims.lens import Misplacement
from hardware_sims.living import Coat, Fading, Slipping
from hardware_sims.mouse import simulated_mouse
from hardware_sims.phantoms import PHANTOMS, Phantom
from reconstruction import Optics
from reconstruction.light_models.prediction import PHOTONS
from reconstruction.optics.tissue_library import library_name


class SimulatedSource(Section):
    position_mm: Vector | None = None
    radius_mm: Positive | None = None
    semi_axes_mm: tuple[Positive, Positive, Positive] | None = None
    core_share: float = Field(default=1.0, ge=0, le=1)
    organ: str | None = None
    patchiness: float = Field(default=0.0, ge=0, le=3)
    nodules: int = Field(default=0, ge=0, le=1000)
    power_nw: Positive

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = [it is not None for it in (self.radius_mm, self.semi_axes_mm, self.organ)]
        if sum(given) != 1 or (self.position_mm is None) != (self.organ is not None):
            raise ValueError("Give position_mm with radius_mm or semi_axes_mm, or an organ alone.")
        if self.model_fields_set & ({"core_share"} if self.organ else {"patchiness", "nodules"}):
            raise ValueError("Only a tumour has core_share, and an organ patchiness or nodules.")
        return self


class TissueFactors(Section):
    absorption: Positive = 1.0
    scattering: Positive = 1.0


class SimulatedFault(Section):
    kind: Annotated[FaultKind, ANY_CASE]
    after_frame: int | None = Field(default=None, ge=0)
    delay_s: float = Field(default=0.0, ge=0)
    lasts_s: Positive = math.inf
    device: Literal["camera", "wheel", "stage", "sphere", "lamp"] = "stage"

    @model_validator(mode="after")
    def _names_a_device_only_to_unplug_it(self) -> Self:
        affected = Fault(self.kind, device=self.device).affected_device
        if "device" in self.model_fields_set and self.device != affected:
            raise ValueError(f"The fault {self.kind} affects the {affected}. Leave out device.")
        return self


class SimulationTable(Section):
    """The ground truth. Omitted keys take the values of the phantom, the study or [geometry]."""

    phantom: Annotated[Literal["cylinder", "cube", "thorax", "mouse"], ANY_CASE] = "cylinder"
    study: RelativePath | None = None
    seed: int = Field(default=0, ge=0)
    mesh_size_mm: float = Field(default=0.8, ge=0.3, le=3)
    model: Annotated[Literal["diffusion", "sp3", "monte-carlo"], ANY_CASE] = "sp3"
    photons: int = Field(default=PHOTONS, ge=1)
    sources: tuple[SimulatedSource, ...] | None = None
    optics: RelativePath | None = None
    optics_variation: float = Field(default=0.0, ge=0, le=3)
    tissues: dict[str, TissueFactors] = Field(default={})
    spectrum: Spectrum | None = None
    own_organs: bool = False
    half_life_s: Positive = math.inf
    peak_min: Positive | None = None
    slip_mm: float = Field(default=0.0, ge=0, le=5)
    dark_skin_share: float = Field(default=0.0, ge=0, le=1)
    dark_skin_passes: float = Field(default=Coat.passed_share, gt=0, le=1)
    subject_shift_mm: Vector = (0.0, 0.0, 0.0)
    subject_rotation_deg: Vector = (0.0, 0.0, 0.0)
    distance_mm: Positive | None = None
    focal_length_px: Positive | None = None
    axis_offset_mm: float = 0.0
    axis_tilt_deg: tuple[float, float] = (0.0, 0.0)
    response_factors: ByBand[Positive] = Field(default={})
    sensor_warmer_by_c: float = Field(default=0.0, ge=0, le=100)
    speed: Positive | None = None
    faults: tuple[SimulatedFault, ...] = ()

    @model_validator(mode="after")
    def _has_one_subject(self) -> Self:
        if self.study and "phantom" in self.model_fields_set:
            raise ValueError("Give a phantom or a study, not both.")
        if self.study and self.sources is None:
            raise ValueError("A study's animal needs [[simulation.sources]], or sources = [].")
        if self.own_organs and self.phantom != "mouse":
            raise ValueError('own_organs needs phantom = "mouse".')
        if self.peak_min and self.half_life_s < math.inf:
            raise ValueError("Give peak_min or half_life_s, not both.")
        return self

    @property
    def subject_name(self) -> str:
        return f"subject of {self.study}" if self.study else self.phantom

    def planned_faults(self) -> list[Fault]:
        return [Fault(**fault.model_dump()) for fault in self.faults]

    def fading(self, since_s: float | None) -> Fading:
        return Fading(self.half_life_s, since_s, self.peak_min and 60 * self.peak_min)

    def slipping(self) -> Slipping:
        start = Misplacement(self.subject_shift_mm, self.subject_rotation_deg)
        return Slipping(start, self.slip_mm, np.random.default_rng([self.seed, 7]))

    @property
    def coat(self) -> Coat:
        return Coat(self.dark_skin_share, self.dark_skin_passes, self.seed)

    def emission(self, source: Path, bands: Sequence[str]) -> Emission:
        subject, place = self._nominal_subject(source), f"{source}, [simulation]"
        labels = subject.tissue_labels
        if self.optics:
            table = source.parent / self.optics
            subject = replace(subject, optics=Optics(parse_tissues(Ledger().table(table), table)))
        subject = replace(subject, spectrum=self.spectrum or subject.spectrum)
        if unlit := [band for band in bands if band not in subject.spectrum]:
            raise InputError(
                f"{source}: the simulated {self.subject_name} glows in "
                f"{', '.join(subject.spectrum)}, not in {', '.join(unlit)}. Give [simulation] its "
                "own spectrum and optics."
            )
        with blame(place):
            subject.optics.require(labels, subject.spectrum)
            if self.sources is not None:
                names = {label: subject.optics.tissues[label].name for label in labels.tolist()}
                sources = tuple(_source_of(it, names, self.seed, place) for it in self.sources)
                subject = replace(subject, sources=sources)
            subject = subject.alive() if isinstance(subject, Animal) else subject
            subject = replace(subject, optics=self._varied(subject.optics, place))
            return Emission(subject, self.mesh_size_mm, self.model, self.photons, self.seed)

    def _nominal_subject(self, source: Path) -> Phantom | Animal:
        if not self.study:
            organs_seed = self.seed if self.own_organs else None
            return PHANTOMS.get(self.phantom) or simulated_mouse(self.mesh_size_mm, organs_seed)
        study = read_study(source.parent / self.study, Ledger(), size_mm=self.mesh_size_mm)
        spectrum = {band: study.settings.spectrum[band] for band in study.settings.used_bands}
        pose = study.pose()
        return Animal(study.mesh, study.optics, spectrum, (), pose.looks_at_mm, pose.rotation_deg)

    def _varied(self, optics: Optics, place: str) -> Optics:
        names = {label: tissue.name for label, tissue in optics.tissues.items()}
        chosen = [
            (label, (own.absorption, own.scattering))
            for name, own in self.tissues.items()
            for label in _labels_of(name, names, place)
        ]
        return varied(optics, self.optics_variation, self.seed, chosen)


def _source_of(
    source: SimulatedSource, names: dict[int, str], seed: int, place: str
) -> Tumour | GlowingOrgan:
    if source.position_mm is None:
        labels = _labels_of(source.organ or "", names, place)
        return GlowingOrgan(labels, source.power_nw, source.patchiness, source.nodules, seed)
    semi_axes_mm = source.semi_axes_mm or source.radius_mm or 0
    tumour = Tumour.ellipsoid(source.position_mm, semi_axes_mm, source.power_nw)
    return replace(tumour, core_share=source.core_share)


def _labels_of(typed: str, names: dict[int, str], place: str) -> tuple[int, ...]:
    """The labels with exactly that name or, failing that, of that tissue, such as both lungs."""
    name, kind = typed.strip().casefold(), library_name(typed)
    exact = [label for label, each in names.items() if each.casefold() == name]
    alike = [label for label, each in names.items() if kind and library_name(each) == kind]
    if not (exact or alike):
        known = sorted({each.casefold() for each in names.values()})
        raise InputError(f"{place}: the subject has no tissue {typed}. {suggestion(name, known)}")
    return tuple(exact or alike)
