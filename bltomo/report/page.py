"""Put the figures and tables on the page."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from bltomo.report.calibration import draw_calibration, draw_sensor
from bltomo.report.control_chart import draw_control_chart
from bltomo.report.drawing import data_uri, house_style
from bltomo.report.fit_quality import draw_curves, draw_error_bars
from bltomo.report.frames import (
    brightest_band,
    draw_decay,
    draw_frames,
    draw_kinetics,
    draw_outlines,
    draw_overlay,
)
from bltomo.report.projections import draw_projections, draw_spread
from bltomo.report.scene import draw_scene
from bltomo.report.slices import draw_slices
from bltomo.report.surface import draw_agreement, draw_measured, draw_surface_fit
from bltomo.report.templating import render, write_page
from bltomo.results.result import Result
from bltomo.results.spread import spread_density
from bltomo.study import Study
from bltomo.study.registration import Registration
from bltomo.verification import Verification
from bltomo.verification import summaries as check_summaries
from calibration import Calibration
from processing.pipeline import Processed


def write_report(
    result: Result, study: Study, processed: Processed | None, registration: Registration | None
) -> None:
    calibration = processed and processed.calibration
    previews, decay = (processed.previews, processed.decay) if processed else ((), None)
    mesh, optics, fits = result.reconstruction.mesh, study.optics, result.reconstruction.fits
    cuts_mm = {
        f"Through source {number}": np.array(source.position_mm)
        for number, source in enumerate(result.sources, start=1)
    } or {"Through the body's centre": mesh.nodes_mm.mean(axis=0)}
    with house_style():
        slices = {
            title: data_uri(draw_slices(result.reconstruction, optics, through_mm))
            for title, through_mm in cuts_mm.items()
        }
        if previews:
            band_shown = brightest_band(previews)
            light = draw_overlay([each for each in previews if each.frame.band == band_shown])
        else:
            band_shown = max(fits, key=lambda band: fits[band].measured.exitance_nw_per_mm2.mean())
            light = draw_measured(mesh.surface, fits[band_shown])
        light_figure, agreement = data_uri(light), data_uri(draw_agreement(fits))
        curves = _draw_curves({"": result})
        spread = spread_density(mesh, result.reconstruction.density_nw_per_mm3, result.sources)
        spread_figure = spread.any() and data_uri(draw_spread(mesh, spread))
        has_bars = any(source.power_sd_nw for source in result.sources)
        bars = has_bars and data_uri(draw_error_bars(result.sources))
        surfaces = {
            band: data_uri(draw_surface_fit(mesh.surface, fit)) for band, fit in fits.items()
        }
        frames = {
            band: data_uri(draw_frames([each for each in previews if each.frame.band == band]))
            for band in (fits if previews else ())
        }
        fitted = calibration and calibration.provenance and data_uri(draw_calibration(calibration))
        outlines = (
            registration
            and registration.outlines
            and data_uri(
                draw_outlines(registration.outlines, study.mesh.surface, registration.pose)
            )
        )
        taken, kinetics = [each.frame for each in previews], processed and processed.kinetics
        course = kinetics and data_uri(draw_kinetics(kinetics, taken))
        faded = decay and not kinetics and data_uri(draw_decay(decay, taken))

    write_page(
        result.directory,
        "report",
        name=_name(study),
        result=result,
        optics=optics,
        outlines=outlines,
        decay_figure=faded,
        kinetics_figure=course,
        scene=draw_scene(mesh, optics, result.sources, spread),
        spread=spread_figure,
        light=light_figure,
        band_shown=band_shown,
        agreement=agreement,
        slices=slices,
        error_bars=bars,
        convergence=result.reconstruction.convergence,
        curves=curves,
        surfaces=surfaces,
        frames=frames,
        cosmic_ray_pixels=sum(preview.cosmic_ray_pixels for preview in previews),
        calibration=calibration,
        calibration_figure=fitted,
        study_text=study.text,
    )


def write_comparison(folder: Path, results: Mapping[str, Result], study: Study) -> None:
    with house_style():
        maps = {method: result.reconstruction for method, result in results.items()}
        projections, curves = data_uri(draw_projections(study.mesh, maps)), _draw_curves(results)
    write_page(
        folder,
        "comparison",
        name=_name(study),
        results=results,
        first=next(iter(results.values())),
        projections=projections,
        curves=curves,
        study_text=study.text,
    )


def render_calibration_report(calibration: Calibration, name: str) -> str:
    with house_style():
        lines, sensor = data_uri(draw_calibration(calibration)), data_uri(draw_sensor(calibration))
    return render(
        "calibration",
        name=name,
        calibration=calibration,
        lines_figure=lines,
        sensor_figure=sensor,
    )


def render_control_chart(history: Sequence[Verification]) -> str:
    with house_style():
        chart = data_uri(draw_control_chart(history))
    when = f"{datetime.fromtimestamp(history[-1].recorded_s):%Y-%m-%d %H:%M}"
    content = {"latest": history[-1], "when": when, "words": check_summaries, "chart": chart}
    return render("verification", name="Daily checks", **content)


def _draw_curves(results: Mapping[str, Result]) -> str | None:
    curves = [
        (title, curve)
        for title, result in results.items()
        if (convergence := result.reconstruction.convergence)
        for curve in convergence.curves
    ]
    return data_uri(draw_curves(curves)) if curves else None


def _name(study: Study) -> str:
    return "/".join(study.source.resolve().parts[-2:])
