"""The sentences and tables that the terminal and the report share. A table's first row heads it."""

from bltomo.result import Result
from calibration import Calibration

Rows = list[list[str]]


def headline(result: Result) -> str:
    count, how = len(result.sources), f"(method {result.method}, model {result.model})"
    if not count:
        return f"No source stands out from the noise {how}."
    return f"{count} source{'s' * (count > 1)}, {result.total_power_nw:.4g} nW in all {how}."


def sources(result: Result) -> Rows:
    return [["Source", "x (mm)", "y (mm)", "z (mm)", "Power (nW)", "Tissue"]] + [
        [
            str(number),
            *(f"{mm:z.2f}" for mm in each.position_mm),
            f"{each.power_nw:.4g}",
            each.tissue,
        ]
        for number, each in enumerate(result.sources, start=1)
    ]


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
    rows = [["Band", "Slope (nW/mm² per count)", "Intercept (nW/mm²)", "Worst residual", "Counts"]]
    for band, line in calibration.lines.items():
        if fit := line.fit:
            rows.append(
                [
                    band,
                    f"{line.slope:.4e} ± {fit.slope_sd / line.slope:.2%}",
                    f"{line.intercept:.1e} ± {fit.intercept_sd:.0e}",
                    f"{abs(line.residual_shares()).max():.2%}",
                    "{:.0f} to {:.0f}".format(*fit.range_counts),
                ]
            )
        else:
            rows.append([band, f"{line.slope:.4e}", f"{line.intercept:.4g}", "–", "–"])
    return rows


def sensor(calibration: Calibration) -> str:
    found = calibration.sensor
    return (
        f"Slopes are for {calibration.exposure_s:g} s. Gain {found.gain_e_per_count:.2f} electrons "
        f"per count, read noise {found.read_noise_counts:.1f} counts, saturation at "
        f"{found.saturation_counts:g} counts."
    )
