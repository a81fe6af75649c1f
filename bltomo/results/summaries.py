"""A result's sentences and tables, for the terminal and the report. Tables start with a header."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bltomo.results.live_estimate import LiveEstimate
from bltomo.results.merging import merged_warnings
from bltomo.results.result import Result
from bltomo.results.rounding import with_error, with_range
from reconstruction import Mesh, Optics, OrganPower, Source, SurfaceLight
from reconstruction.measurement import noise_variance
from reconstruction.types import Caution

Rows = list[list[str]]


def number_or_dash(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def method(result: Result) -> str:
    """The method's name, and whether the published algorithm or our variant of it ran."""
    variant = str(result.reconstruction.parameters.get("variant", "")).strip().casefold()
    suffixes = {"ours": " in our variant", "published": " as published"}
    return result.method + suffixes.get(variant, "")


def headline(result: Result) -> str:
    count, how = len(result.sources), f"(method {method(result)}, light model {result.model})"
    if not count and not result.reconstruction.explains_the_light:
        return f"The fit failed: the light is above the noise, but no source explains it {how}."
    if not count:
        return f"No source stands out from the noise {how}."
    total = with_error(result.total_power_nw, result.reconstruction.total_power_sd_nw, digits=4)
    power = f"{total} nW"
    if result.settings.get("measurement", {}).get("ivis") and result.sources[0].photons_per_s:
        # An IVIS's users think in photons.
        per_nw = result.sources[0].photons_per_s / result.sources[0].power_nw
        sd_nw = result.reconstruction.total_power_sd_nw
        photons = with_error(per_nw * result.total_power_nw, sd_nw and per_nw * sd_nw)
        power = f"{photons} photons/s, or {power}"
    return f"{count} source{'s' * (count > 1)} with a total power of {power} {how}."


def sources(result: Result, with_sd: bool = True) -> Rows:
    return source_table(result.sources, with_sd)


def source_table(found: Sequence[Source], with_sd: bool = True) -> Rows:
    """A row for each source. Without `with_sd`, only the columns that every method fills."""
    has_extent = with_sd and any(each.kind for each in found)
    rows = [["Source", "x (mm)", "y (mm)", "z (mm)", "Power (nW)", "Tissue"]]
    rows[0] += ["Kind", "Depth (mm)", "Volume (mm³)"] * has_extent
    for number, each in enumerate(found, start=1):
        place = [f"{mm:z.2f}" for mm in each.position_mm]
        if with_sd and each.position_sd_mm:
            place = [*map(with_error, each.position_mm, each.position_sd_mm)]
        if has_extent and each.kind in ("organ", "diffuse"):
            place = [f"{mm:z.1f}" for mm in each.position_mm]
        power = with_error(each.power_nw, each.power_sd_nw if with_sd else None, digits=4)
        rows.append([str(number), *place, power, each.tissue])
        rows[-1] += [each.kind or "–", *extent(each)] * has_extent
    return rows


def extent(source: Source) -> list[str]:
    """A focal source's depth and volume. Those of any other follow from the anatomy."""
    if source.kind != "focal" or source.depth_mm is None:
        return ["–", "–"]
    depth = with_error(source.depth_mm, source.depth_sd_mm)
    return [depth, with_range(source.volume_mm3, source.volume_range_mm3)]


def describe(source: Source) -> str:
    power = with_error(source.power_nw, source.power_sd_nw)
    if source.kind == "organ":
        return f"{power} nW, emitted evenly throughout the {source.tissue}."
    if source.kind == "diffuse":
        return f"{power} nW, spread unevenly through the {source.tissue}."
    depth, volume = extent(source)
    where = f"in {source.tissue}" + (f", {depth} mm deep" if source.kind else "")
    return f"{power} nW {where}." + (f" Its volume is {volume} mm³." if source.kind else "")


def live(estimate: LiveEstimate) -> list[str]:
    """A headline, and then each source."""
    count = len(estimate.sources)
    found = f"{count} source{'s' * (count > 1)}" if count else "no source stands out yet"
    caveat = "" if estimate.explains_the_light else ", but much of the light is unexplained"
    frames = f"{estimate.frames} of {estimate.planned_frames} frames"
    lines = [f"Live estimate from {frames}: {found}{caveat}."]
    for number, each in enumerate(estimate.sources, start=1):
        place = ", ".join(map(with_error, each.position_mm, each.position_sd_mm or (None,) * 3))
        lines.append(
            f"{number}. {describe(each)}" + f" It is at ({place}) mm." * (each.kind == "focal")
        )
    return lines


def organs(found: Sequence[OrganPower], heading: str = "Tissue") -> Rows:
    """A row for each tissue. A power within one sd of zero is shown as a limit, two sd above it."""
    rows = [[heading, "Power (nW)", "Share of total"]]
    for each in found:
        if each.power_nw > each.power_sd_nw:
            share = f"{each.power_nw / sum(it.power_nw for it in found):.0%}"
            rows.append([each.tissue, with_error(each.power_nw, each.power_sd_nw), share])
        else:
            limit = with_range(0, (0, each.power_nw + 2 * each.power_sd_nw))
            rows.append([each.tissue, limit, "–"])
    return rows


def tissue_factors(result: Result) -> Rows:
    return [["Tissue", "Absorption factor", "Scattering factor"]] + [
        [
            name,
            with_error(it.absorption, it.absorption_sd),
            with_error(it.scattering, it.scattering_sd),
        ]
        for name, it in result.reconstruction.tissue_factors.items()
    ]


def counts(result: Result) -> Rows:
    return count_table(result.sources)


def count_table(found: Sequence[Source]) -> Rows:
    """The sources' photons/s and cell counts, where those are known."""
    columns = {"Photons/s": ("photons_per_s", "photons_sd_per_s"), "Cells": ("cells", "cells_sd")}
    rows = [["Source"], *([str(number + 1)] for number in range(len(found)))]
    for heading, (name, sd_name) in columns.items():
        values = [(getattr(each, name), getattr(each, sd_name)) for each in found]
        if values and values[0][0] is not None:
            cells = [with_error(value, sd) for value, sd in values]
            rows = [[*row, cell] for row, cell in zip(rows, [heading, *cells], strict=True)]
    return rows if len(rows[0]) > 1 else []


def photons(result: Result) -> str:
    emission = result.settings["emission"]
    if not counts(result):
        return ""
    is_known = "spectrum" in emission or "mean_wavelength_nm" in emission
    origin = (
        "the mean wavelength of the spectrum"
        if is_known
        else "the mean wavelength of the bands, because the study gives no full spectrum"
    )
    return f"Photons are counted at {result.mean_wavelength_nm:.0f} nm, {origin}."


def spectrum(result: Result) -> str:
    """Say how much the powers depend on the source's spectrum."""
    if not result.sources:
        return ""
    typed, change = (
        result.settings["emission"].get("spectrum"),
        result.reconstruction.power_change_per_nm,
    )
    said = "The powers depend on the source's spectrum"
    if result.spectrum_is_modelled:
        name = f"{typed.casefold()} light" if isinstance(typed, str) else "the reporter's light"
        said += f", which here is a model of {name} and not a measurement"
    elif not typed:
        said += ", of which the study gives only the bands' shares"
    if change is not None:
        share = math.expm1(10 * change)
        said += f". If it were 10 nm redder, they would be about {abs(share):.0%} "
        said += f"{'higher' if share > 0 else 'lower'}, and the error bars allow for such doubt"
    return f"{said}. Ratios between days with the same reporter depend on it much less."


def describe_subject(result: Result) -> str:
    visit = result.visit
    place = result.settings.get("ivis", {}).get("animal")
    parts = {
        "animal": place and f"{place} from the left",
        "subject": visit.subject,
        "group": visit.group,
        "day": None if visit.day is None else f"{visit.day:g}",
    }
    said = ", ".join(f"{name} {value}" for name, value in parts.items() if value)
    return said and f"{said[0].upper()}{said[1:]}."


def optics(used: Optics, mesh: Mesh, bands: Iterable[str]) -> Rows:
    """Absorption and reduced scattering in each band, or at each wavelength that represents it."""
    parts = [part for band in bands for part in used.parts_of(band)]
    rows = [["Label", "Tissue", *(part.replace(" at ", "\nat ") for part in parts)]]
    for label in np.unique(mesh.labels).tolist():
        tissue = used.tissues[label]
        values = (tissue.bands[part] for part in parts)
        rows.append(
            [str(label), tissue.name, *(f"{v.mua_per_mm:.3g}, {v.musp_per_mm:.3g}" for v in values)]
        )
    return rows


def modelling(result: Result) -> list[str]:
    found = result.reconstruction
    sentences = [found.model_reason] if found.model_reason else []
    if found.sources and (factors := found.optics_factors):
        sentences.append(
            "The fit scaled the tissues' absorption by "
            f"{with_error(factors.absorption, factors.absorption_sd)} and their scattering by "
            f"{with_error(factors.scattering, factors.scattering_sd)}, on average over the "
            "tissues that the light crossed."
        )
    return sentences


def comparison(results: Mapping[str, Result]) -> Rows:
    """A row for each source of each method. A method's first row adds its misfit and time."""
    heading = sources(next(iter(results.values())), with_sd=False)[0]
    rows = [["Method", *(name.replace(" ", "\n") for name in heading[1:]), "Misfit", "Time\n(s)"]]
    for result in results.values():
        found = [row[1:] for row in sources(result, with_sd=False)[1:]]
        first, *others = found or [["–"] * 4 + ["no source"]]
        shares = [fit.misfit_share for fit in result.reconstruction.fits.values()]
        misfit = f"{np.mean([share or 0 for share in shares]):.1%}"
        rows.append([method(result), *first, misfit, f"{result.timings_s['reconstruction']:.1f}"])
        rows += [["", *row, "", ""] for row in others]
    return rows


def compared_warnings(results: Mapping[str, Result]) -> list[Caution]:
    warnings = merged_warnings({method: result.warnings for method, result in results.items()})
    counts = sorted({len(result.sources) for result in results.values()})
    if len(counts) > 1:
        warnings.append(
            Caution(
                "sources-in-doubt",
                f"The methods disagree: they find {counts[0]} to {counts[-1]} sources.",
            )
        )
    return warnings


def region(result: Result) -> str:
    if not (parts := result.settings["reconstruction"].get("region")):
        return ""
    listed = ", ".join(parts)
    return f"The search for sources was limited to the study's permissible region ({listed})."


def parameters(result: Result) -> Rows:
    def shown(value: object) -> str:
        if isinstance(value, str):
            return value
        return "none" if value is None else ", ".join(f"{v:.4g}" for v in np.ravel(np.array(value)))

    used = result.reconstruction.parameters
    return [["Parameter", "Value"]] + [[name, shown(value)] for name, value in used.items()]


def fits(result: Result) -> Rows:
    return [["Band", "Points", "Misfit", "Noise", "Predicted / measured"]] + [
        [
            band,
            str(len(fit.measured.points_mm)),
            number_or_dash(fit.misfit_share, ".1%"),
            number_or_dash(_noise_share(fit.measured), ".1%"),
            number_or_dash(fit.predicted_over_measured, ".3f"),
        ]
        for band, fit in result.reconstruction.fits.items()
    ]


def _noise_share(light: SurfaceLight) -> float | None:
    """The misfit that noise alone would give."""
    size = np.linalg.norm(light.exitance_nw_per_mm2)
    return float(np.sqrt(noise_variance(light).sum()) / size) if size else None


def coordinates(result: Result) -> str:
    """What the positions are measured from."""
    subject = result.settings["subject"]
    if "ct" in subject:
        return "in the CT's coordinates"
    if "atlas" not in subject:
        return "in the anatomy's coordinates"
    if "ivis" in result.settings.get("measurement", {}):
        return "from the image's centre, with x to the right, y up and z towards the camera"
    return "in the stage's coordinates at angle 0"


def anatomy(result: Result) -> str:
    """Where the organs come from, unless they are the subject's own."""
    subject = result.settings["subject"]
    if "ct" in subject:
        return (
            "Skin, bone, lungs and brain come from the CT, as does any soft organ that stands out "
            "there. The other organs come from an atlas."
        )
    if "atlas" in subject:
        return "The organs come from an atlas, and were not imaged in this animal."
    return ""


def corrections(result: Result) -> list[str]:
    sentences = []
    if atlas := result.corrections.get("atlas"):
        sentences.append(
            f"The atlas was fitted to {atlas['views']} photograph{'s' * (atlas['views'] > 1)}, "
            f"which gave an animal {atlas['length_mm']:.0f} mm long. "
            f"{atlas['agreeing_share']:.0%} of the trunk's outline then agrees within 1 mm. Most "
            "of the skin lies on no outline, and its position is uncertain by "
            f"{atlas['skin_sd_mm']:.1f} mm (one standard deviation)."
        )
    if pose := result.corrections.get("pose"):
        shift, turn = (
            ", ".join(f"{v:z.2f}" for v in pose[key]) for key in ("shift_mm", "turn_deg")
        )
        found = "The pose was found from the photographs."
        if any("looks_at_mm" in result.settings.get(it, {}) for it in ("pose", "camera")):
            found = (
                f"The photographs put the subject ({shift}) mm away from the study's pose, and "
                f"rotated by ({turn}) degrees about x, y and z."
            )
        sentences.append(f"{found} The outlines then agree to {pose['miss_mm']:.2f} mm.")
    if slips := result.corrections.get("slips"):
        sentences.append(
            f"The animal slipped by up to {slips['largest_mm']:.1f} mm between views, so each view "
            "was placed by its own photograph."
        )
    if pigment := result.corrections.get("pigment"):
        sentences.append(
            f"Dark skin or fur covers {pigment['dark_share']:.0%} of the trunk in the photographs, "
            f"and seems to pass about {pigment['passed_share']:.0%} of the light. The powers "
            "allow for that, and take the animal's lightest skin to be clear."
        )
    kinetics = result.corrections.get("kinetics")
    if decay := result.corrections.get("decay"):
        sentences.append(
            f"The source changed by {decay['shares'][-1] - 1:+.1%} ± {decay['sd_share']:.2%} "
            "between the first frame and its last repeat. The frames were corrected for that"
            + ("." if kinetics else ", so the powers are those at the start of the scan.")
        )
    if kinetics:
        moment = "the start of the scan"
        if kinetics["peak_min"] is not None:
            peak = with_error(kinetics["peak_min"], kinetics["peak_sd_min"])
            moment = f"the light's peak, {peak} minutes after the injection"
        last = with_error(100 * kinetics["last_share"], 100 * kinetics["last_sd_share"])
        sentences.append(
            f"The powers are those at {moment}. In the last frame the animal had {last}% of that "
            "light, and the error bars allow for the doubt about its rise and fall."
        )
    return sentences
