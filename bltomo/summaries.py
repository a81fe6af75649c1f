"""The sentences and tables that the terminal and the report share. A table's first row heads it."""

from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np

from bltomo.result import Result
from calibration import Calibration
from calibration.geometry_fit import GeometryFit

Rows = list[list[str]]


def headline(result: Result) -> str:
    count, how = len(result.sources), f"(method {result.method}, model {result.model})"
    if not count and not result.reconstruction.explains_the_light:
        return f"The fit failed: there is more than noise, but no source explains it {how}."
    if not count:
        return f"No source stands out from the noise {how}."
    return f"{count} source{'s' * (count > 1)}, {result.total_power_nw:.4g} nW in all {how}."


def sources(result: Result, with_sd: bool = True) -> Rows:
    def shown(value: float, form: str, sd: float | None, sd_form: str) -> str:
        return format(value, form) + (f" ± {sd:{sd_form}}" if sd and with_sd else "")

    rows = [["Source", "x (mm)", "y (mm)", "z (mm)", "Power (nW)", "Tissue"]]
    for number, each in enumerate(result.sources, start=1):
        axes = zip(each.position_mm, each.position_sd_mm or [None] * 3, strict=True)
        place = [shown(mm, "z.2f", sd_mm, ".2f") for mm, sd_mm in axes]
        power = shown(each.power_nw, ".4g", each.power_sd_nw, ".2g")
        rows.append([str(number), *place, power, each.tissue])
    return rows


def modelling(result: Result) -> list[str]:
    found = result.reconstruction
    sentences = [found.model_reason] if found.model_reason else []
    if found.sources and (factors := found.optics_factors):
        sentences.append(
            f"The refit multiplied absorption by {factors.absorption:.2f} ± "
            f"{factors.absorption_sd:.2f}, and scattering by {factors.scattering:.2f} ± "
            f"{factors.scattering_sd:.2f}."
        )
    return sentences


def comparison(results: Mapping[str, Result]) -> Rows:
    """Each method's sources. Its first row also has its misfit and time."""
    heading = sources(next(iter(results.values())))[0]
    rows = [["Method", *(name.replace(" ", "\n") for name in heading[1:]), "Misfit", "Time\n(s)"]]
    for method, result in results.items():
        first, *others = [row[1:] for row in sources(result, with_sd=False)[1:]] or [
            ["–"] * 4 + ["no source"]
        ]
        shares = [fit.misfit_share for fit in result.reconstruction.fits.values()]
        misfit = f"{np.mean([share or 0 for share in shares]):.1%}"
        rows.append([method, *first, misfit, f"{result.timings_s['reconstruction']:.1f}"])
        rows += [["", *row, "", ""] for row in others]
    return rows


def compared_warnings(results: Mapping[str, Result]) -> list[str]:
    """Each warning once, with the methods that drew it unless all did."""
    drawn_by: dict[str, list[str]] = {}
    for method, result in results.items():
        for warning in result.warnings:
            drawn_by.setdefault(warning, []).append(method)
    warnings = [
        warning if len(methods) == len(results) else f"{', '.join(methods)}: {warning}"
        for warning, methods in drawn_by.items()
    ]
    counts = sorted({len(result.sources) for result in results.values()})
    if len(counts) > 1:
        warnings.append(f"The methods disagree: they find {counts[0]} to {counts[-1]} sources.")
    return warnings


def region(result: Result) -> str:
    parts = result.settings["reconstruction"].get("region")
    return f"Sources were sought only in the study's region ({', '.join(parts)})." if parts else ""


def parameters(result: Result) -> Rows:
    def shown(value: object) -> str:
        return "none" if value is None else ", ".join(f"{v:.4g}" for v in np.ravel(np.array(value)))

    used = result.reconstruction.parameters
    return [["Parameter", "Value"]] + [[name, shown(value)] for name, value in used.items()]


def fits(result: Result) -> Rows:
    def shown(value: float | None, form: str) -> str:
        return "–" if value is None else format(value, form)

    return [["Band", "Points", "Misfit", "Predicted / measured light"]] + [
        [
            band,
            str(len(fit.measured.points_mm)),
            shown(fit.misfit_share, ".1%"),
            shown(fit.predicted_over_measured, ".3f"),
        ]
        for band, fit in result.reconstruction.fits.items()
    ]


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
        f"Slopes are in nW/mm² per count, intercepts in nW/mm², at {calibration.exposure_s:g} s. "
        f"Gain {found.gain_e_per_count:.2f} electrons per count, read noise "
        f"{found.read_noise_counts:.1f} counts, saturation at {found.saturation_counts:g} counts."
    )


def provenance(calibration: Calibration) -> str:
    made = calibration.provenance
    assert made is not None
    settings = "".join(f", {name} {value}" for name, value in made.camera_settings.items())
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
    return [["Geometry", "Value", "±"]] + [
        [name, f"{each.value:z.2f}", f"{each.sd:.2g}"] for name, each in estimates.items()
    ]


def corrections(result: Result) -> list[str]:
    sentences = []
    if pose := result.corrections.get("pose"):
        shift, turn = (
            ", ".join(f"{v:z.2f}" for v in pose[key]) for key in ("shift_mm", "turn_deg")
        )
        sentences.append(
            f"The photographs put the subject ({shift}) mm and ({turn}) degrees about x, y and z "
            f"from the study's pose. The outlines then agree to {pose['miss_mm']:.2f} mm."
        )
    if decay := result.corrections.get("decay"):
        sentences.append(
            f"The source changed by {decay['shares'][-1] - 1:+.1%} ± {decay['sd_share']:.2%} "
            "between the first frame and its last repeat. Powers are those at the scan's start."
        )
    return sentences
