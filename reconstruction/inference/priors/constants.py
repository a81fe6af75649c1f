"""The constants of the default method's priors, and of the rules that edit its posterior."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, get_type_hints

from reconstruction.inference.priors import POSITIVE, SHARE, Published, Tuned, check_constants
from reconstruction.inference.priors.model_error import ModelError
from reconstruction.inference.priors.organs import OrganSpreads
from reconstruction.problem import AnatomyUncertainty
from reconstruction.types import ReconstructionError

_BY_CT = partial(OrganSpreads, roll_sd_deg=8.0, slide_sd_mm=0.8, warp_sd_mm=0.5, mottle_sd=0.0)
_DARK_ORGAN_POWER_SDS = {"liver": 0.45, "spleen": 0.4}
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("radius_scale_mm", "shape_sd", "faint_share", "outside_sd_mm"), POSITIVE),
    **dict.fromkeys(("patch_mm", "lobe_room_mm", "bulge_mm", "outshone_share"), POSITIVE),
    **dict.fromkeys(("nodule_count", "nodule_ratio", "nodule_ratio_sd"), POSITIVE),
    **dict.fromkeys(("blood_sd", "table_sd", "error_weight", "atlas_size_tempering"), POSITIVE),
    **dict.fromkeys(("shared_variance", "shared_table_variance", "filling_probability"), SHARE),
    "fitted_skin_size_tempering": POSITIVE,
    "max_sources": (1, math.inf),
    "power_range": (2, math.inf),
    "rounder_shapes": (1e-6, 0.5),
}


@dataclass(frozen=True, kw_only=True)
class Priors:
    """What the default method assumes, for `reconstruct`'s argument `priors`.

    Name the values to change, as in `Priors(radius_scale_mm=3)`. The error bars were checked only
    with the defaults. A spread is one standard deviation, and is relative unless it has a unit. A
    cost is −2 ln of the prior odds. A dictionary need only hold the organs that you change.

    Parameters
    ----------
    max_sources, power_range
        The most sources that are sought, and the factor over which the prior of ln power is flat.
    faint_source_cost, bright_source_cost, faint_share
        The cost of the first source and of any that gives well under `faint_share` of the
        brightest's light, which noise or model error could imitate, and the cost of any other.
    outshone_source_cost, outshone_share
        With an atlas, the further cost of a source that gives well under that share of the light
        even where its own light leaves the skin. A wrong organ could imitate such a source.
    radius_scale_mm
        The scale of the Rayleigh prior of a focal source's radius.
    shape_sd, rounder_shapes
        The spread of each component of its shape. The posterior of its radius also allows for
        two rounder shapes, each given as a probability and a spread.
    under_skin_mm, outside_sd_mm
        How deep all of a source is expected to lie, and by how much it may fall short of that.
    largest_organ_share
        A tissue that fills more of the body is the bulk, and cannot glow as an organ.
    lobe_cost, lobe_room_mm
        The cost of a tumour's further lobe, and the side of a cube as large as the room for one.
    diffuse_cost
        The further cost of a source that is diffuse.
    nodule_count, max_nodules, nodule_ratio, nodule_ratio_sd, bulge_mm
        The mean and greatest number of a diffuse source's bright nodules, the median and the spread
        of each one's power over that of all the rest, and how far one may bulge out of its organ.
    patchiness_sd, patch_mm, smallest_territory_mm3
        The spread of the logarithm of a diffuse source's density, its correlation length, and the
        least volume of an organ that may glow unevenly.
    blood_sd, oxygenation_sd, scattering_sd, scattering_power_sd
        The spreads of a named tissue. Those of oxygenation and the scattering power are absolute.
    stand_in_factor, tumour_factor, skin_factor
        Factors on the spreads of blood and scattering in a stand-in, a tumour and the skin.
    table_sd, table_band_sd
        The spread of tabulated coefficients, and the further spread of absorption in each band.
    shared_variance, shared_table_variance
        The fraction of each variance that all tissues share, if they are named or tabulated.
    spectrum_shift_sd_nm, typed_share_sd
        How far a measured spectrum may be shifted or, without one, each band's share may be off.
    model_spectrum_shift_sd_nm, model_spectrum_width_sd
        How far a modelled spectrum may be shifted, and the spread of its width.
    band_gain_sd, background_sd, stray_light_share
        The spread of each band's calibration; that of its dark level, in units of a dim reading's
        noise; and the noise from stray light, as a fraction of the band's peak.
    blur_mm2, blur_sd_mm2
        The variance of the blur that the lens and the fur add, and its spread.
    model_error
        The mean and covariance of the light model's error. Change it with `dataclasses.replace`.
    error_weight, outlier_sd
        The number of readings that the stated size of each error is worth, when it is rescaled to
        the residuals, and the residual beyond which a reading counts less.
    organs_by_ct, organs_by_photographs
        How far the organs may lie from those of an atlas that was fitted to a CT, or to
        photographs. Change them with `dataclasses.replace`.
    atlas_error_factor, fitted_skin_error_factor
        With an atlas, the factor on the model's correlated errors and on that of its attenuation,
        and the further factor if the skin was fitted too.
    fitted_skin_size_sd_mm2
        A wrong skin and organs broaden a spot of light as this change of a squared radius would.
    atlas_power_sd, atlas_shift_sd_mm, atlas_size_tempering
        With an atlas, these replace the values of the same names in `model_error`.
    fitted_skin_power_sd, fitted_skin_shift_sd_mm, fitted_skin_size_tempering, one_view_power_sd
        These replace them in turn if photographs gave the skin. A fold or a limb that they misplace
        acts as a change of the source, and one view cannot show how thick the body is.
    skin_sd_mm, fitted_skin_sd_mm
        The error that the mesh's skin adds to a depth, if that was measured or fitted.
    min_alternative_probability
        Another set of sources widens the error bars if it is at least this probable.
    stray_spot_share, stray_spot_depth_mm, on_the_skin_mm
        A focal source is not listed if it gives less of the light and is shallower than the first
        two. In an animal, nor is one that is shallower than the last, unless it is the brightest.
    enclosed_shares, filling_probability, filling_depths
        As the skin encloses a source in these fractions of all directions, the probability that it
        fills the swelling rises from 0. Its radius is then between these multiples of its depth.
    deepest_swelling_mm
        A source that is deeper is enclosed by the trunk itself, and not by a swelling.
    cover_mm, protrusion_sds_per_mm
        The skin over a tumour, and the spreads of its power, position in mm and radius for each mm
        by which that reaches beyond a fitted skin.
    organ_power_sd, dark_organ_power_sds
        The spread that an atlas's shape adds to a glowing organ's power. It is larger for the
        organs that absorb so strongly that only their outer millimetre is seen.
    point_mm3
        A range of volumes that starts lower is given as starting at 0.

    Raises
    ------
    ReconstructionError
        If a value is not finite, or is out of its range.
    """

    max_sources: Tuned[int] = 6
    power_range: Tuned[float] = 1000.0
    faint_source_cost: Tuned[float] = 15.0
    bright_source_cost: Tuned[float] = 5.0
    faint_share: Tuned[float] = 0.2
    outshone_source_cost: Tuned[float] = 20.0
    outshone_share: Tuned[float] = 0.4
    radius_scale_mm: Tuned[float] = 1.7
    shape_sd: Tuned[float] = 0.13
    rounder_shapes: Tuned[tuple[tuple[float, float], ...]] = (0.25, 0.02), (0.25, 0.07)
    lobe_cost: Tuned[float] = 8.0
    lobe_room_mm: Tuned[float] = 7.0
    under_skin_mm: Tuned[float] = 0.2
    outside_sd_mm: Tuned[float] = 0.15
    largest_organ_share: Tuned[float] = 0.4

    diffuse_cost: Tuned[float] = 20.0
    patchiness_sd: Tuned[float] = 1.8
    patch_mm: Tuned[float] = 2.0
    nodule_count: Tuned[float] = 6.0
    max_nodules: Tuned[int] = 6
    nodule_ratio: Tuned[float] = 0.3
    nodule_ratio_sd: Tuned[float] = 1.0
    bulge_mm: Tuned[float] = 0.5
    smallest_territory_mm3: Tuned[float] = 25.0

    blood_sd: Published[float] = 0.4
    oxygenation_sd: Published[float] = 0.1
    scattering_sd: Published[float] = 0.3
    scattering_power_sd: Published[float] = 0.4
    stand_in_factor: Tuned[float] = 2.0
    tumour_factor: Tuned[float] = 1.5
    skin_factor: Tuned[float] = 1.7
    table_sd: Tuned[float] = 0.15
    table_band_sd: Tuned[float] = 0.035
    shared_variance: Tuned[float] = 0.15
    shared_table_variance: Tuned[float] = 0.5

    spectrum_shift_sd_nm: Tuned[float] = 5.0
    typed_share_sd: Tuned[float] = 0.03
    model_spectrum_shift_sd_nm: Tuned[float] = 10.0
    model_spectrum_width_sd: Tuned[float] = 0.15
    band_gain_sd: Tuned[float] = 0.02
    background_sd: Tuned[float] = 0.5
    stray_light_share: Tuned[float] = 5e-4
    blur_mm2: Tuned[float] = 0.15
    blur_sd_mm2: Tuned[float] = 0.3
    model_error: ModelError = field(default_factory=ModelError)
    error_weight: Tuned[float] = 4.0
    outlier_sd: Tuned[float] = 3.5

    organs_by_ct: OrganSpreads = field(default_factory=_BY_CT)
    organs_by_photographs: OrganSpreads = field(default_factory=OrganSpreads)
    atlas_error_factor: Tuned[float] = 1.75
    fitted_skin_error_factor: Tuned[float] = 1.75
    fitted_skin_size_sd_mm2: Tuned[float] = 5.0
    atlas_power_sd: Tuned[float] = 0.12
    atlas_shift_sd_mm: Tuned[float] = 0.12
    atlas_size_tempering: Tuned[float] = 1.5
    fitted_skin_power_sd: Tuned[float] = 0.18
    fitted_skin_shift_sd_mm: Tuned[float] = 0.28
    fitted_skin_size_tempering: Tuned[float] = 2.0
    one_view_power_sd: Tuned[float] = 0.3
    skin_sd_mm: Tuned[float] = 0.1
    fitted_skin_sd_mm: Tuned[float] = 0.45

    min_alternative_probability: Tuned[float] = 0.01
    stray_spot_share: Tuned[float] = 0.02
    stray_spot_depth_mm: Tuned[float] = 2.0
    on_the_skin_mm: Tuned[float] = 0.7
    enclosed_shares: Tuned[tuple[float, float]] = 0.28, 0.38
    filling_probability: Tuned[float] = 0.6
    filling_depths: Tuned[tuple[float, float]] = 0.7, 1.05
    deepest_swelling_mm: Tuned[float] = 5.0
    cover_mm: Tuned[float] = 0.4
    protrusion_sds_per_mm: Tuned[tuple[float, float, float]] = 0.25, 0.25, 0.08
    organ_power_sd: Tuned[float] = 0.25
    dark_organ_power_sds: Tuned[Mapping[str, float]] = field(
        default_factory=_DARK_ORGAN_POWER_SDS.copy
    )
    point_mm3: Tuned[float] = 0.5

    def __post_init__(self) -> None:
        check_constants(self, _RANGES)
        for name in "enclosed_shares", "filling_depths":
            if (pair := getattr(self, name))[0] >= pair[1]:
                raise ReconstructionError(f"The prior {name} is {pair}. Give the lower first.")

    @staticmethod
    def origins() -> dict[str, str]:
        """Say where each default comes from.

        Returns
        -------
        dict of str to str
            By each value's name: `"published"` if it is our reading of Jacques (2013) and Johansson
            et al. (2016), `"fitted"` if it is the most likely value given Monte Carlo light, and
            `"tuned"` if we chose it, by judgement or so that the results held on the tuning mice.
        """
        return dict(_origins(Priors))


def _origins(kind: type, prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, hint in get_type_hints(kind, include_extras=True).items():
        if hint in (ModelError, OrganSpreads):
            yield from _origins(hint, f"{name}.")
        else:
            yield prefix + name, hint.__metadata__[0]


DEFAULT_PRIORS = Priors()


def changes_in(priors: Priors) -> dict[str, Any]:
    """The values that differ from the defaults, for a result's record."""
    usual = asdict(DEFAULT_PRIORS)
    return {name: value for name, value in asdict(priors).items() if value != usual[name]}


def with_atlas_errors(error: ModelError, priors: Priors, anatomy: AnatomyUncertainty) -> ModelError:
    """Enlarge the errors for what an atlas's layouts, and the modes of its skin, leave out."""
    factor = priors.atlas_error_factor * (priors.fitted_skin_error_factor if anatomy.skin else 1)
    error = replace(
        error,
        near_sd=factor * error.near_sd,
        far_sd=factor * error.far_sd,
        attenuation_sd=factor * error.attenuation_sd,
        power_sd=priors.atlas_power_sd,
        shift_sd_mm=priors.atlas_shift_sd_mm,
        size_tempering=priors.atlas_size_tempering,
    )
    if not anatomy.skin:
        return error
    is_one_view = anatomy.atlas_fitted_to == "one view"
    return replace(
        error,
        power_sd=priors.one_view_power_sd if is_one_view else priors.fitted_skin_power_sd,
        shift_sd_mm=priors.fitted_skin_shift_sd_mm,
        size_sd_mm2=max(error.size_sd_mm2, priors.fitted_skin_size_sd_mm2),
        size_tempering=priors.fitted_skin_size_tempering,
    )
