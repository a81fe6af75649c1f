"""The one path from frames to light on the surface, for live, replayed and foreign data alike."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from calibration.record import Calibration
from processing.checks import ImageChecks
from processing.decay import Decay, measure_decay
from processing.kinetics import Kinetics, fit_kinetics
from processing.mapping import MappedFrame, disagreements, merged, overlaps
from processing.photographs.outlines import Outline
from processing.photographs.pigment import Pigment, find_pigment
from processing.pose import Pose
from processing.radiometry import calibrate_frame
from processing.recording import Recording, dark_for
from processing.sensor_estimate import allow_for_clipping
from processing.types import Frame, Image
from processing.view import View, render_view
from processing.wide_field import Crop
from reconstruction.cache import cached
from reconstruction.geometry.surface import Surface
from reconstruction.measurement import Measurement
from reconstruction.types import Caution, Floats, Progress, no_progress

_PREVIEW_PX = 400
_FRAMES_AHEAD = 2


@dataclass(frozen=True, eq=False)
class Preview:
    """A small copy of a calibrated frame. Arrays are (rows, columns).

    `brightness_nw_per_mm2` is NaN where pixels were masked. `silhouette` and `saturated` are the
    shares of each pixel that are on the mesh and saturated. `shading` is a picture of the mesh.
    """

    frame: Frame
    brightness_nw_per_mm2: Floats
    silhouette: Floats
    saturated: Floats
    cosmic_ray_pixels: int
    shading: Floats

    def scaled(self, factor: float) -> "Preview":
        return replace(self, brightness_nw_per_mm2=factor * self.brightness_nw_per_mm2)


@dataclass(frozen=True, eq=False)
class Processed:
    """`calibration` is as it was used. Any `decay` and `kinetics` scaled the frames.

    If there is `pigment`, the `measurement` is the light that clear skin would have passed.
    """

    measurement: Measurement
    previews: tuple[Preview, ...]
    calibration: Calibration
    decay: Decay | None
    kinetics: Kinetics | None
    pigment: Pigment | None
    warnings: tuple[Caution, ...]

    @property
    def slope_sd_share(self) -> float:
        """The largest relative standard deviation of the calibration's slopes."""
        lines = self.calibration.lines.values()
        return max((line.fit.slope_sd / line.slope for line in lines if line.fit), default=0)


def process(
    recording: Recording,
    surface: Surface,
    pose: Pose,
    refractive_index: float,
    progress: Progress = no_progress,
    *,
    is_alive: bool = False,
    has_fitted_skin: bool = False,
    outlines: Sequence[Outline] = (),
) -> Processed:
    """Calibrate the frames, map them to the surface, and scale them to one moment.

    The light is taken as steady, apart from what repeats show, unless the subject `is_alive`, was
    monitored or has a known time of injection. The photographs in `outlines` show dark skin.
    """
    is_followed = recording.injected_s is not None or bool(recording.monitored)
    progress("Mapping frames", 0, len(recording.lights))
    warnings = [Caution("calibration", each) for each in recording.calibration.warnings()]
    recording, decay = _allowing_for_clipping(recording, warnings), None
    if recording.wide_field:
        crop = Crop(recording.wide_field, pose.to_stage_mm(surface.nodes_mm, angle_deg=0))
        warnings += crop.warnings()
        recording, decay = crop.of(recording), crop.decay(warnings)
    cameras = {id(each.geometry): each.geometry for each in recording.calibrations.values()}

    @lru_cache(1)  # by identity, since a camera may hold lists
    def view_at(camera_id: int, angle_deg: float, shape: tuple[int, int]) -> View:
        return render_view(surface, pose, cameras[camera_id], angle_deg, shape)

    def view_of(frame: Frame, image: Image) -> View:
        camera = recording.calibrations[frame.band].geometry
        return view_at(id(camera), frame.angle_deg, image.usable.shape)

    decay = decay or _decay(recording, view_of, warnings)
    maps: dict[str, list[MappedFrame]] = {frame.band: [] for frame in recording.lights}
    checks, previews = ImageChecks(has_fitted_skin), list[Preview]()
    in_order = sorted(recording.lights, key=lambda frame: (frame.angle_deg, frame.band))
    for frame, image in _calibrated(in_order, recording):
        view = view_of(frame, image)
        maps[frame.band].append(MappedFrame.of(frame, image, view, refractive_index))
        checks.add(frame, image, view, recording.calibration.lines[frame.band])
        previews.append(_preview(frame, image, view))
        progress("Mapping frames", len(previews), len(recording.lights))
    kinetics = _kinetics(recording, maps, decay) if is_alive or is_followed else None
    if curve := kinetics.share if kinetics else decay.share_of_start if decay else None:
        maps = {
            band: [it.scaled(1 / curve(it.frame.middle_s)) for it in views]
            for band, views in maps.items()
        }
        previews = [each.scaled(1 / curve(each.frame.middle_s)) for each in previews]
    warnings += checks.warnings(pair for views in maps.values() for pair in disagreements(views))
    measurement = _merged(maps, kinetics)
    pigment = find_pigment(outlines, surface, pose, recording.black_counts) if is_alive else None
    measurement = pigment.removed_from(measurement) if pigment else measurement
    return Processed(
        measurement, (*previews,), recording.calibration, decay, kinetics, pigment, (*warnings,)
    )


def _kinetics(
    recording: Recording, maps: Mapping[str, Sequence[MappedFrame]], decay: Decay | None
) -> Kinetics | None:
    """The light's curve, unless a frame's time is unknown, or a lone frame is all the scan."""
    frames, injected_s = recording.lights, recording.injected_s
    if any(math.isnan(it.started_s) for it in frames) or (injected_s is None and len(frames) < 2):
        return None
    shared = [overlap for views in maps.values() for overlap in overlaps(views)]
    return fit_kinetics(frames, shared, decay, injected_s, recording.monitored)


def _merged(maps: Mapping[str, Sequence[MappedFrame]], kinetics: Kinetics | None) -> Measurement:
    """Each band's light, with the modes of the curve's uncertainty that all the bands share."""
    times_s = [each.frame.middle_s for views in maps.values() for each in views]
    modes = kinetics.modes(times_s) if kinetics else np.zeros((0, len(times_s)))
    by_band = np.split(modes, np.cumsum([len(views) for views in maps.values()])[:-1], axis=1)
    return {band: merged(maps[band], own) for band, own in zip(maps, by_band, strict=True)}


def _allowing_for_clipping(recording: Recording, warnings: list[Caution]) -> Recording:
    """The bands that share a calibration also share the level at which their camera clips."""
    calibrations, sharing = dict(recording.calibrations), dict[int, list[str]]()
    for band in dict.fromkeys(frame.band for frame in (*recording.lights, *recording.unused)):
        sharing.setdefault(id(calibrations[band]), []).append(band)
    for bands in sharing.values():
        lowered, found = allow_for_clipping(calibrations[bands[0]], map(recording.counts, bands))
        calibrations |= dict.fromkeys(bands, lowered)
        warnings += found
    return replace(recording, calibrations=calibrations)


def _calibrated(frames: Sequence[Frame], recording: Recording) -> Iterator[tuple[Frame, Image]]:
    """The next few are calibrated on another core while this one is mapped."""
    with ThreadPoolExecutor(1) as worker:
        jobs: deque[Future[Image]] = deque()
        for done, frame in enumerate(frames):
            for ahead in frames[done + len(jobs) : done + _FRAMES_AHEAD + 1]:
                dark = dark_for(ahead, recording.darks[ahead.band])
                calibration = recording.calibrations[ahead.band]
                jobs.append(worker.submit(calibrate_frame, ahead, dark, calibration))
            yield frame, jobs.popleft().result()


def _decay(
    recording: Recording, view_of: Callable[[Frame, Image], View], warnings: list[Caution]
) -> Decay | None:
    if len(repeats := recording.repeats) < 2:
        return None
    images = [image for _, image in _calibrated(repeats, recording)]
    if (
        decay := measure_decay(repeats, images, view_of(repeats[0], images[0]).silhouette)
    ).is_trusted:
        return decay
    warnings.append(
        Caution(
            "decay",
            f"The repeated frame, {repeats[0]}, is too faint to show the source's decay, so it was "
            "not used to correct it. Put the brightest view and band first.",
        )
    )
    return None


def _preview(frame: Frame, image: Image, view: View) -> Preview:
    factor = math.ceil(max(image.usable.shape) / _PREVIEW_PX)

    def shrunk(values: np.ndarray) -> Floats:
        whole = np.pad(values.astype(np.float32), [(0, -size % factor) for size in values.shape])
        rows = sum(whole[i::factor] for i in range(factor))
        return np.asarray(sum(np.asarray(rows)[:, i::factor] for i in range(factor)) / factor**2)

    silhouette, shading = cached(
        view, "preview", factor, lambda: (shrunk(view.silhouette), shrunk(view.shading))
    )
    usable = shrunk(image.usable)
    total = shrunk(np.where(image.usable, image.brightness_nw_per_mm2, 0))
    brightness = np.divide(total, usable, out=np.full_like(total, np.nan), where=usable > 0)
    return Preview(
        frame,
        brightness,
        silhouette,
        shrunk(image.saturated),
        image.cosmic_ray_pixels,
        shading,
    )
