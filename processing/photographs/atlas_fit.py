"""Fit an atlas to an animal's outlines, and estimate the uncertainty of the fitted skin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from processing.photographs.alignment import AtlasAlignment, has_parallax, search
from processing.photographs.outlines import Outline
from processing.photographs.slipping import SlipFit, fit_slips
from processing.types import ProcessingError
from reconstruction.anatomy.atlas.fields import GridField, centres_mm, grid_around, warp_labels
from reconstruction.anatomy.atlas.morphing import BULGES, FLESH, LIMBS, ShapePrior
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.geometry import morphology
from reconstruction.geometry.voxels import AIR, LabelVolume
from reconstruction.parallel import blas_threads, in_blocks, together
from reconstruction.problem import SkinModes
from reconstruction.types import Caution, Flags, Floats

_EDGE_MM, _SPACING_MM = 1.0, 1.2
_SHAPE_SCALES_MM, _SKIN_SCALES_MM = (2.0, 1.5, 1.2, 1.0), (1.2, 1.0, 0.7, 0.7)
_SLIP_ROUNDS = 4
_VOXEL_MM, _FIELD_MM = 0.25, 1.0
_OUTSIDE_MM, _LOST_LIMB_SHARE = 0.7, 0.25
_ANCHOR_MM, _MOST_MODES = 3.0, 60
_FUR_SD_MM = 0.2  # the outline may lie that far off the skin, all round
_LEAST_COSINE = 0.5
_AGREES_MM, _SHARE_TO_WARN, _SHARE_TO_REFUSE = 1.0, 0.8, 0.55
_STRAINED_SD = 4.5


@dataclass(frozen=True, eq=False)
class AtlasFit:
    """The atlas as `volume`, on the stage at angle 0.

    Attributes
    ----------
    skin_modes
        How the skin that the camera saw may differ from the fitted one.
    length_mm
        From the nose to the rump.
    miss_mm, agreeing_share
        The median distance between the outlines, and the share of the trunk's that is within 1 mm.
    slips
        If the animal moved, where each view saw it. The volume is then as the first view saw it.
    """

    volume: LabelVolume
    skin_modes: SkinModes
    length_mm: float
    miss_mm: float
    agreeing_share: float
    slips: Sequence[SlipFit]
    warnings: tuple[Caution, ...]


def fit_atlas(
    atlas: Atlas, outlines: Sequence[Outline], side: str = "back", middle_mm: Floats | None = None
) -> AtlasFit:
    """Fit size, girth and bend, and then let the skin follow the outlines.

    Parameters
    ----------
    side, middle_mm
        As for `search`. By default the animal's middle is as far away as the stage's origin.

    Raises
    ------
    ProcessingError
        If no likely shape of the atlas has these outlines.
    """
    with blas_threads(1):
        middle_mm = np.zeros(3) if middle_mm is None else middle_mm
        alignment, parts = together(
            partial(search, ShapePrior(atlas), outlines, side, middle_mm),
            lambda: (atlas.skin(_EDGE_MM), atlas.limb_shares, atlas.limbs),
        )
        alignment = alignment.with_skin(parts[0])
        shape, skin = ShapePrior(atlas, (FLESH, LIMBS)), ShapePrior(atlas, (FLESH, LIMBS, BULGES))
        refine = partial(AtlasAlignment.refined, spacing_mm=_SPACING_MM, is_trunk=False)
        alignment = refine(alignment, shape, outlines, _SHAPE_SCALES_MM)
        if slips := fit_slips(alignment.on_stage, outlines):
            for _ in range(_SLIP_ROUNDS):  # the shape had taken up some of the slips
                slipped = _slipped(outlines, slips)
                alignment = refine(alignment, shape, slipped, _SHAPE_SCALES_MM[-1:])
                slips = fit_slips(alignment.on_stage, outlines) or slips
            alignment, slips = _as_in_first_view(alignment, slips)
            outlines = _slipped(outlines, slips)
        alignment = refine(alignment, skin, outlines, _SKIN_SCALES_MM)
    assert alignment.pairs is not None
    assert alignment.morph is not None
    places_mm = alignment.pairs.of(alignment.skin.nodes_mm)
    is_midbody = abs(places_mm[:, 2]) < 0.25 * atlas.length_mm
    of_trunk = (atlas.limb_shares.at(places_mm)[:, 0] == 0) & is_midbody
    agrees = alignment.pairs.distances_mm[of_trunk] < _AGREES_MM
    share = float(np.mean(agrees)) if of_trunk.any() else 0.0
    if share < _SHARE_TO_REFUSE:
        raise ProcessingError(
            f"The atlas does not fit the photographs: only {share:.0%} of the trunk's outline is "
            f"within {_AGREES_MM:g} mm of it. Check the camera's geometry and the angles, and that "
            "the animal is in full view and did not move."
        )
    volume, skin_modes = together(
        partial(_voxels, atlas, alignment, outlines), partial(_skin_modes, alignment, outlines)
    )
    return AtlasFit(
        volume,
        skin_modes,
        alignment.placement.scale
        * float(np.ptp((alignment.skin.nodes_mm + alignment.displacements_mm)[:, 2])),
        float(np.median(abs(alignment.pairs.gaps_mm))),
        share,
        slips,
        tuple(_fit_warnings(alignment, outlines, share, side)),
    )


def _slipped(outlines: Sequence[Outline], slips: Sequence[SlipFit]) -> list[Outline]:
    return [replace(each, slip=fit.slip) for each, fit in zip(outlines, slips, strict=True)]


def _as_in_first_view(
    alignment: AtlasAlignment, slips: Sequence[SlipFit]
) -> tuple[AtlasAlignment, list[SlipFit]]:
    """Put the animal where the first view saw it, and count the other views' slips from there."""
    first, placement = slips[0].slip, alignment.placement
    turn, shift_mm = first.turn.as_matrix() @ placement.turn, first.moved_mm(placement.shift_mm)
    placed = replace(alignment, placement=replace(placement, turn=turn, shift_mm=shift_mm))
    return placed, [replace(each, slip=each.slip.since(first)) for each in slips]


def _voxels(atlas: Atlas, alignment: AtlasAlignment, outlines: Sequence[Outline]) -> LabelVolume:
    """Resample the deformed atlas, without misplaced limbs or anything outside an outline."""
    assert alignment.morph is not None
    skin_mm, scale = alignment.on_stage.nodes_mm, alignment.placement.scale
    coarse, grid = (grid_around(skin_mm, scale * it, 1.5) for it in (_FIELD_MM, _VOXEL_MM))
    field, limbs = alignment.morph.field(), atlas.limbs
    origins_mm = in_blocks(field.inverse_at, alignment.placement.to_atlas_mm(centres_mm(coarse)))
    origins = GridField(origins_mm.reshape(*coarse.shape, 3), coarse)
    is_near = scipy.ndimage.maximum_filter(
        atlas.volume.contains(origins_mm).reshape(coarse.shape), 3
    )

    def at_voxels(flags: Flags) -> Flags:
        for axis, size in reversed([*enumerate(grid.shape)]):
            nearest = np.rint(np.arange(size) * _VOXEL_MM / _FIELD_MM).astype(int)
            flags = flags.take(nearest, axis, mode="clip")
        return flags

    labels = warp_labels(atlas.volume, origins.at, grid, at_voxels(is_near))

    def outside_mm(points_mm: Floats) -> Floats:
        return np.asarray(np.max([each.outside_mm(points_mm) for each in outlines], axis=0))

    is_beyond = outside_mm(centres_mm(coarse)).reshape(coarse.shape) > 0
    is_doubtful = at_voxels(scipy.ndimage.maximum_filter(is_beyond, 3)) & (labels != AIR)
    is_outside = np.zeros(grid.shape, bool)
    doubtful_mm = grid.to_mm(morphology.cells_of(is_doubtful))
    is_outside[is_doubtful] = in_blocks(outside_mm, doubtful_mm) > _OUTSIDE_MM
    # Most of the body is far from any limb.
    may_be_limb = scipy.ndimage.maximum_filter(limbs.contains(origins_mm).reshape(coarse.shape), 5)
    is_beside = at_voxels(may_be_limb) & (labels != AIR)
    limb = warp_labels(limbs, origins.at, grid, is_beside)[is_beside]
    is_lost = np.bincount(limb, is_outside[is_beside]) > _LOST_LIMB_SHARE * np.bincount(limb)
    is_outside[is_beside] |= is_lost[limb] & (limb > 0)
    labels[is_outside] = AIR
    return LabelVolume(labels * morphology.largest_piece(labels != AIR), grid).trimmed()


def _skin_modes(alignment: AtlasAlignment, outlines: Sequence[Outline]) -> SkinModes:
    """The principal modes of the skin's posterior covariance, along each pixel's line of sight."""
    assert alignment.morph is not None
    skin = alignment.on_stage
    nodes = np.unique(np.floor(skin.nodes_mm / _ANCHOR_MM) @ [1, 1e3, 1e6], return_index=True)[1]
    sights = np.array([each.pinhole_mm - skin.nodes_mm[nodes] for each in outlines])
    sights /= np.linalg.norm(sights, axis=2, keepdims=True)
    cosines = np.vecdot(sights, skin.node_normals[nodes])
    is_seen = cosines.max(axis=0) > 0.2
    sights = sights[cosines.argmax(axis=0), np.arange(len(nodes))][is_seen]
    nodes, cosines = nodes[is_seen], cosines.max(axis=0)[is_seen]

    normals = skin.node_normals[nodes] @ alignment.placement.turn
    heights_mm2 = alignment.placement.scale**2 * alignment.morph.covariance_mm2(
        alignment.skin.nodes_mm[nodes], normals
    )
    slants = cosines.clip(_LEAST_COSINE)
    variances, modes = np.linalg.eigh((heights_mm2 + _FUR_SD_MM**2) / np.outer(slants, slants))
    moves_mm = (modes * np.sqrt(variances.clip(0))).T[::-1][:_MOST_MODES]
    return SkinModes(skin.nodes_mm[nodes], moves_mm[:, :, None] * sights)


def _fit_warnings(
    alignment: AtlasAlignment, outlines: Sequence[Outline], share: float, side: str
) -> Iterator[Caution]:
    assert alignment.morph is not None
    if share < _SHARE_TO_WARN or alignment.morph.max_mode_sd > _STRAINED_SD:
        yield Caution(
            "atlas",
            f"The atlas fits the photographs poorly: {share:.0%} of the trunk's outline agrees, "
            f"and its shape is {alignment.morph.max_mode_sd:.0f} standard deviations from "
            "the usual. Look at the outlines in the report. The error bars do not allow for such a "
            "misfit.",
        )
    if not has_parallax(outlines):
        yield Caution(
            "atlas",
            "One view cannot show how thick the animal is, or how far from the camera. Quote a "
            "source's depth under the skin, and not its coordinate along the line of sight. The "
            f"photograph was taken to show the animal's {side}. If it does not, change side under "
            "[pose], or the powers will be wrong.",
        )
