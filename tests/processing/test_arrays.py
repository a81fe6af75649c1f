"""From raw arrays to radiance, to light on a mesh, and on to the source, with public names."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bltomo import code_of
from calibration import CameraGeometry, fit_calibration
from hardware_sims import SimulatedRig
from processing import ProcessingError, map_frames, to_radiance
from reconstruction import Mesh, Uncertainty, reconstruct
from tests.helpers import LOPSIDED, assert_found

ANGLES_DEG = [0, 90, 180, 270]
BAND = "625-675"


@cache
def recording():
    """The rig, the arguments of `map_frames`, and a frame of the sphere with its reading."""
    with SimulatedRig(sources=[LOPSIDED], mesh_size_mm=1.1) as rig:

        def expose(exposure_s, count, open_shutter=True):
            rig.settle()
            return [rig.camera.expose(exposure_s, open_shutter=open_shutter) for _ in range(count)]

        rig.camera.set_binning(8)
        rig.camera.cool_to(-110)
        darks = {exposure_s: expose(exposure_s, 3, False) for exposure_s in (4, 10)}
        sphere, levels, views = ({band: [] for band in rig.spectrum} for _ in range(3))
        for slot, band in rig.filters.items():
            rig.wheel.select(slot)
            for level in 1, 3, 5, 6:
                rig.sphere.set_level(level)
                sphere[band].append(expose(4, 2))
                levels[band].append(rig.sphere.exitance_nw_per_mm2(band))
            rig.sphere.switch_off()
            for angle_deg in ANGLES_DEG:
                rig.stage.turn_to(angle_deg)
                views[band] += expose(10, 1)
        rig.wheel.select(2)
        rig.sphere.set_level(4)
        port = expose(10, 1)[0], rig.sphere.exitance_nw_per_mm2(BAND)
    camera = CameraGeometry.side_on(rig.distance_mm, rig.focal_length_px, rig.principal_point_px)
    calibration = fit_calibration(
        sphere, darks[4], levels, exposure_s=4, binning=8, geometry=camera.binned(8)
    )
    arguments = {
        "frames": views,
        "darks": darks,
        "calibration": calibration,
        "mesh": rig.mesh(2.0),
        "angles_deg": ANGLES_DEG,
        "exposures_s": dict.fromkeys(views, 10),
        "refractive_index": rig.optics.refractive_index,
        "looks_at_mm": rig.centre_mm,
    }
    return rig, arguments, port


def test_arrays_lead_to_the_true_source():
    rig, arguments, _ = recording()
    measurement, exact = map_frames(**arguments).measurement, Uncertainty(optics_share=0)
    result = reconstruct(
        arguments["mesh"], rig.optics, rig.spectrum, measurement, model="sp3", uncertainty=exact
    )
    assert_found(result.sources, [LOPSIDED])


def test_radiance_is_the_spheres_exitance_over_pi_at_another_exposure():
    _, arguments, (frame, reading_nw_per_mm2) = recording()
    frame = frame.copy()
    frame[40:50, 40:50] = 65535
    radiance = to_radiance(
        frame, arguments["darks"], arguments["calibration"], band=BAND, exposure_s=10
    )
    assert np.isnan(radiance[40:50, 40:50]).all()
    for part in radiance[:20, :20], radiance[70:90, 70:90]:  # the corner is vignetted
        assert np.nanmean(part) == pytest.approx(reading_nw_per_mm2 / np.pi, rel=0.01)


def test_clipping_below_the_saturation_level_is_left_out_with_a_warning(caplog):
    _, arguments, _ = recording()
    view, darks = arguments["frames"][BAND][0], arguments["darks"][10]
    level = int(np.sort(view, axis=None)[-200])
    clipped, calibration = np.minimum(view, level), arguments["calibration"]
    radiance = to_radiance(clipped, darks, calibration, band=BAND, exposure_s=10)
    assert np.isnan(radiance[view >= level]).all()
    (warning,) = caplog.messages
    assert f"saturation_counts = {level}" in warning
    assert code_of(warning) == "saturated"
    one_view = {"frames": {BAND: [clipped]}, "darks": darks, "angles_deg": [0], "exposures_s": 10}
    first, *others = map_frames(**arguments | one_view).warnings
    assert first == warning
    assert any("Saturated pixels were left out" in each for each in others)


def test_a_subject_with_other_axes_is_turned_onto_the_stage():
    _, arguments, _ = recording()
    mesh, turn = arguments["mesh"], Rotation.from_euler("xyz", [90, 0, 30], degrees=True)
    nodes_mm = turn.inv().apply(mesh.nodes_mm - arguments["looks_at_mm"])
    turned = Mesh.from_arrays(nodes_mm, mesh.tetrahedra, mesh.labels)
    pose = {"mesh": turned, "looks_at_mm": (0, 0, 0), "rotation_deg": (90, 0, 30)}
    first, second = (map_frames(**arguments | it).measurement[BAND] for it in ({}, pose))
    brightest = [light.points_mm[light.exitance_nw_per_mm2.argmax()] for light in (first, second)]
    assert turn.apply(brightest[1]) + arguments["looks_at_mm"] == pytest.approx(brightest[0])


def with_nan(views):
    views = np.array(views, float)
    views[1, 5, 7] = np.nan
    return views


def one_band(change=lambda views: views, band=BAND, exposure_s=10):
    return lambda given: {
        "frames": {band: change(given["frames"][BAND])},
        "exposures_s": {band: exposure_s},
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (one_band(with_nan), r"NaN or infinite at 1 of .* index \[1, 5, 7\]"),
        (one_band(lambda views: views[0]), r"\(views, rows, columns\)"),
        (one_band(lambda views: views[:3]), "3 views, but angles_deg has 4"),
        (one_band(lambda views: np.swapaxes(views, 1, 2)), "167 rows and 162 columns"),
        (one_band(band="500-550"), "no band '500-550'"),
        (one_band(exposure_s=7), "no dark frame"),
        (one_band(exposure_s=-10), "exposure of band 625-675 is -10"),
        (lambda _: {"exposures_s": {BAND: 10}}, "same bands"),
        (lambda _: {"frames": {}}, "keyed by band"),
        (
            lambda given: {
                "darks": given["darks"][10],
                "exposures_s": given["exposures_s"] | {BAND: 4},
            },
            "keyed by the exposure",
        ),
        (lambda _: {"exposures_s": [10, 10]}, "exposures_s is"),
        (lambda given: {"darks": {BAND: given["darks"][10]}}, "exposure in darks is '625-675'"),
        (lambda _: {"angles_deg": [0, 90, np.nan, 270]}, "angles_deg is NaN"),
        (lambda _: {"looks_at_mm": (0, 15)}, "list of 3 numbers"),
        (lambda _: {"looks_at_mm": (0, 0, -15)}, "miss the subject"),
        (lambda _: {"refractive_index": 0.37}, "1 or more"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, message):
    _, arguments, _ = recording()
    with pytest.raises(ProcessingError, match=message):
        map_frames(**arguments | change(arguments))


def test_a_geometry_that_was_replaced_is_checked_again():
    _, arguments, _ = recording()
    bad = replace(arguments["calibration"], geometry=CameraGeometry.side_on(130, np.nan, (0, 0)))
    with pytest.raises(ProcessingError, match="focal_length_px is nan"):
        map_frames(**arguments | {"calibration": bad})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _: {"angles_deg": np.radians(ANGLES_DEG)}, "radians"),
        (lambda _: {"angles_deg": np.negative(ANGLES_DEG)}, "disagree"),
        (one_band(lambda views: np.subtract(views, 600.0)), "already subtracted"),
    ],
)
def test_likely_mistakes_draw_a_warning(change, message):
    _, arguments, _ = recording()
    assert message not in " ".join(map_frames(**arguments).warnings)
    assert message in " ".join(map_frames(**arguments | change(arguments)).warnings)
