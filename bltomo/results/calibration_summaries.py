"""A calibration's sentences and tables, which the terminal and the reports share."""

from datetime import UTC, datetime

from acquisition.camera_properties import relevant_properties
from bltomo.results.summaries import Rows
from calibration import Calibration
from calibration.geometry_fit import GeometryFit


def lines(calibration: Calibration) -> Rows:
    rows = [["Band", "Slope", "Intercept", "Worst\nresidual", "Non-\nlinearity", "Valid\ncounts"]]
    for band, line in calibration.lines.items():
        if fit := line.fit:
            rows.append(
                [
                    band,
                    f"{line.slope:.4e}±{fit.slope_sd / line.slope:.2%}",
                    f"{line.intercept:.1e}±{fit.intercept_sd:.0e}",
                    f"{abs(line.residual_shares()).max():.2%}",
                    f"{fit.nonlinearity_share:.2%}",
                    "{:.0f}–{:.0f}".format(*fit.range_counts),
                ]
            )
        else:
            rows.append([band, f"{line.slope:.4e}", f"{line.intercept:.4g}", "–", "–", "–"])
    return rows


def sensor(calibration: Calibration) -> str:
    found = calibration.sensor
    return (
        "Slopes are in nW/mm² per count and intercepts in nW/mm², for an exposure of "
        f"{calibration.exposure_s:g} s. The camera has gain {found.gain_e_per_count:.2f} "
        f"electrons per count, read noise {found.read_noise_counts:.1f} counts, and saturation at "
        f"{found.saturation_counts:g} counts."
    )


def provenance(calibration: Calibration) -> str:
    made = calibration.provenance
    assert made is not None
    shown = relevant_properties(made.camera_settings)
    settings = "".join(f", {name} {value}" for name, value in shown.items())
    return (
        f"Recorded on {datetime.fromtimestamp(made.recorded_s, UTC):%Y-%m-%d} with "
        f"{made.devices['camera']}, at {made.temperature_c:g} °C, binning {made.binning}{settings}."
    )


def saturated_levels(calibration: Calibration) -> list[str]:
    return [
        f"Band {band} saturated at {', '.join(f'{level:.3g}' for level in levels)} nW/mm², which "
        "was left out."
        for band, line in calibration.lines.items()
        if line.fit and (levels := line.fit.saturated_nw_per_mm2)
    ]


def geometry(fit: GeometryFit) -> Rows:
    estimates = {
        "Distance (mm)": fit.distance_mm,
        "Focal length (unbinned pixels)": fit.focal_length_px,
        "Axis right of centre (mm)": fit.axis_offset_mm,
        "Axis leans right (degrees)": fit.lean_right_deg,
        "Axis leans forward (degrees)": fit.lean_forward_deg,
    }
    return [["Geometry", "Value", "Standard deviation"]] + [
        [name, f"{each.value:z.2f}", f"{each.sd:.2g}"] for name, each in estimates.items()
    ]
