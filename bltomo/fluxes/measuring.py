"""Measure every animal in one image."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from acquisition.exposure.frame_levels import border_pixels
from bltomo.fluxes import Flux
from bltomo.fluxes.portraits import BodyPeak, CutOut, Pixels, Portrait, Roi
from bltomo.formats.ivis.photograph import Photograph
from bltomo.formats.ivis.rois import common_name
from bltomo.spool import Spool, Spooled
from calibration.statistics import clipped_level
from processing.ivis import IvisExposure
from processing.photographs.body_frame import BodyFrame
from processing.photographs.regions import WHOLE, Regions, nearest_animal, regions_of
from processing.photographs.spots import find_peaks
from reconstruction.disk_cache import on_disk
from reconstruction.geometry import morphology
from reconstruction.types import Caution, Flags, Floats

_CLEAR_MM = 8.0  # the background is measured at least this far from every animal
_STRAY_SHARE = 0.2
_FAR_MM = 5.0


@dataclass(frozen=True, eq=False)
class Scene:
    """The `photograph` in 256 greys, the `radiance`, and `labels` that number all the regions."""

    photograph: Photograph
    radiance: Floats
    labels: np.ndarray


@dataclass(frozen=True, eq=False)
class MeasuredImage:
    """`frames`, `fluxes`, `portraits` and `cut_outs` have an entry for each animal.

    If there are no `frames`, no animal was outlined, and the whole image is the one region.
    """

    folder: Path
    filter_nm: float | None
    recorded_s: float
    exposure_s: float
    binning: float
    pixel_mm: float
    field_mm: float
    scene: Spooled[Scene]
    frames: Sequence[BodyFrame]
    fluxes: Sequence[dict[str, Flux]]
    portraits: Sequence[Spooled[Portrait]]
    cut_outs: Sequence[Spooled[CutOut]]
    warnings: Sequence[Caution]

    def continues(self, other: "MeasuredImage") -> bool:
        """Whether both are of one time course: another moment, with nothing moved meanwhile."""
        ours, theirs = (each.scene.load().photograph for each in (self, other))
        is_lit = ours.counts.any() and theirs.counts.any()
        is_another = (self.recorded_s, self.filter_nm) != (other.recorded_s, other.filter_nm)
        return bool(is_lit and is_another and ours.shows_the_same_as(theirs))


@dataclass(frozen=True, eq=False)
class _Contents:
    """What was found in an image, before its large parts go into a spool."""

    scene: Scene
    frames: Sequence[BodyFrame]
    fluxes: Sequence[dict[str, Flux]]
    portraits: Sequence[Portrait]
    cut_outs: Sequence[CutOut]
    warnings: Sequence[Caution]

    def spooled(self, click: IvisExposure, spool: Spool) -> MeasuredImage:
        return MeasuredImage(
            click.folder,
            click.filter.nominal_nm if click.filter else None,
            click.recorded_s,
            click.exposure_s,
            click.binning,
            click.pixel_mm,
            click.pixel_mm * click.counts.shape[1],
            spool.put(self.scene),
            self.frames,
            self.fluxes,
            [*map(spool.put, self.portraits)],
            [*map(spool.put, self.cut_outs)],
            self.warnings,
        )


def measure(
    click: IvisExposure,
    photograph: Photograph,
    spool: Spool,
    rois: Mapping[str, Flags] | None = None,
) -> MeasuredImage:
    """Measure each region's flux. `rois` are masks (rows, columns) by their labels.

    An image that an earlier run measured is taken from the disk cache.
    """
    inputs = click, photograph, rois or {}
    return on_disk(partial(_of_animals, *inputs), "fluxes", *inputs).spooled(click, spool)


def _of_animals(
    click: IvisExposure, photograph: Photograph, rois: Mapping[str, Flags]
) -> _Contents:
    owners, gaps_mm = nearest_animal(photograph.animals, click.counts.shape)
    regions = regions_of(photograph.animals, owners, gaps_mm)
    frames = [
        BodyFrame.of(animal.trunk, own.nose, photograph.pixel_mm)
        for animal, own in zip(photograph.animals, regions, strict=True)
    ]
    apart_mm = [
        np.where(owners == n + 1, gaps_mm.clip(max=_FAR_MM), _FAR_MM) for n in range(len(frames))
    ]
    level = _background(click.radiance[gaps_mm > _CLEAR_MM])
    measured = _measured(click, photograph, level, regions, frames, apart_mm, rois)
    return replace(measured, warnings=[*measured.warnings, *_warnings(click, photograph, regions)])


def measure_whole(click: IvisExposure, photograph: Photograph, spool: Spool) -> MeasuredImage:
    """The flux of the whole image, for a subject that has no outline."""
    whole, up = np.ones(click.counts.shape, bool), np.array([-1.0, 0.0])
    regions, frame = Regions({WHOLE: whole}, up, True), BodyFrame.of(whole, up, click.pixel_mm)
    level = _background(border_pixels(click.radiance))
    measured = _measured(click, photograph, level, [regions], [frame], [0.0 * whole], {})
    return replace(measured, frames=[]).spooled(click, spool)


def _measured(
    click: IvisExposure,
    photograph: Photograph,
    background: float,
    regions: Sequence[Regions],
    frames: Sequence[BodyFrame],
    gaps_mm: Sequence[Floats],
    rois: Mapping[str, Flags],
) -> _Contents:
    pixels, greys = Pixels.of(click, background), photograph.in_greys()
    light = pixels.fluxes - pixels.background_per_cm2 * pixels.area_cm2
    peaks = find_peaks(light, float(np.sqrt(np.median(pixels.variances))), click.pixel_mm)
    wholes, portraits = [each.masks[WHOLE] for each in regions], []
    shares = {
        name: [it[own].sum() / it.sum() for own in wholes] for name, it in rois.items() if it.any()
    }
    for index, (whole, frame) in enumerate(zip(wholes, frames, strict=True)):
        places = frame.places((np.moveaxis(np.indices(whole.shape), 0, -1) + 0.5) * click.pixel_mm)
        own_rois = {
            name: Roi(pixels[rois[name]].total, rois[name][whole], max(share) > 0.2)
            for name, share in shares.items()
            if max(share) <= 0.2 or np.argmax(share) == index
        }
        portraits.append(
            Portrait(
                pixels[whole],
                np.argwhere(whole),
                places[whole],
                frame.length_mm,
                [
                    BodyPeak(places[it.pixel], it.height, it.radius_mm)
                    for it in peaks
                    if whole[it.pixel]
                ],
                _with_common_names(own_rois),
            )
        )
    fluxes = [{name: pixels[it].total for name, it in each.masks.items()} for each in regions]
    parts = [mask for each in regions for name, mask in each.masks.items() if name != WHOLE]
    labels = np.select(parts or wholes, range(1, len(parts or wholes) + 1)).astype(np.uint8)
    return _Contents(
        Scene(greys, click.radiance.astype(np.float32), labels),
        frames,
        fluxes,
        portraits,
        [
            CutOut.of(frame, greys.counts, click.radiance, apart_mm, click.pixel_mm)
            for frame, apart_mm in zip(frames, gaps_mm, strict=True)
        ],
        [*_saturation_warnings(fluxes)],
    )


def _with_common_names(rois: Mapping[str, Roi]) -> dict[str, Roi]:
    """Add each label without its number, if the animal has only one ROI of that name."""
    stems = {name: common_name(name) for name, it in rois.items() if it.on_the_animal}
    counts = [*stems.values()]
    return {it: rois[name] for name, it in stems.items() if it and counts.count(it) == 1} | {**rois}


def _background(radiances: np.ndarray) -> float:
    return clipped_level(radiances) if radiances.size else 0.0


def _saturation_warnings(fluxes: Sequence[Mapping[str, Flux]]) -> Iterator[Caution]:
    for number, regions in enumerate(fluxes, start=1):
        if saturated := regions[WHOLE].saturated_pixels:
            yield Caution(
                "saturated",
                f"Animal {number} has {saturated} saturated pixels, so its flux is too low.",
                kind=f"saturated animal {number}",
                image=f"{saturated} pixels",
            )


def _warnings(
    click: IvisExposure, photograph: Photograph, regions: Sequence[Regions]
) -> Iterator[Caution]:
    for number, (animal, own) in enumerate(zip(photograph.animals, regions, strict=True), start=1):
        if animal.touches:
            yield Caution(
                "animals",
                f"Animal {number} touches another. Light near the border may come from either one.",
            )
        if morphology.touches_edge(animal.trunk):
            yield Caution(
                "animals",
                f"Animal {number} is partly out of view, so its flux and its regions are "
                "uncertain.",
            )
        if not own.is_head_clear:
            yield Caution(
                "animals",
                f"It is not clear which end of animal {number} is its head. See the picture.",
            )
    is_bright = click.bright & ~click.dark.hot
    is_stray = is_bright & ~np.any([each.masks[WHOLE] for each in regions], axis=0)
    if (
        is_stray.sum() > 9
        and (share := click.radiance[is_stray].sum() / click.radiance[is_bright].sum())
        > _STRAY_SHARE
    ):
        yield Caution(
            "animals",
            f"{share:.0%} of the light is on no animal that was found. If an animal was "
            "missed, the others may have the wrong numbers. See the picture.",
            kind="light on no animal",
            image=f"{share:.0%}",
        )
