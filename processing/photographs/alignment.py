"""Register an atlas to the animal's outlines: a coarse search, then iterative deformation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from processing.photographs.matching import Correspondences, match
from processing.photographs.outlines import Outline
from processing.types import ProcessingError
from reconstruction.anatomy.atlas.morphing import Morph, ShapePrior
from reconstruction.cache import cached
from reconstruction.geometry import morphology
from reconstruction.geometry.surface import Surface
from reconstruction.geometry.vectors import transformed
from reconstruction.types import Floats

# The turn about the animal's own axis that takes each side to where its back would be.
SIDES_DEG = {"back": 0.0, "left": 90.0, "belly": 180.0, "right": 270.0}
_ROLL_STEP_DEG = 30
_COARSE_SCALES_MM, _CANDIDATES_KEPT = (5.0, 3.0, 2.0), 4
_SEARCH_SCALES_MM = 2.0, 1.5, 1.2, 1.0
_SEARCH_EDGE_MM, _SEARCH_SPACING_MM = 1.5, 3.0
_ONE_DIRECTION_SINE = 0.3  # views that differ by less than this tell nothing of depth
_HEAD_SHARE = 0.2  # of the length, ahead of the middle: where the ears and a nose cone can be
_EAR_MM = 0.8


@dataclass(frozen=True, eq=False)
class AtlasPlacement:
    """An upright atlas, scaled by `scale`, turned by `turn` (3, 3) and moved by `shift_mm` (3,)."""

    scale: float
    turn: Floats
    shift_mm: Floats

    def to_stage_mm(self, atlas_mm: Floats) -> Floats:
        return transformed(atlas_mm, self.scale * self.turn, self.shift_mm)

    def to_atlas_mm(self, stage_mm: Floats) -> Floats:
        return np.asarray((stage_mm - self.shift_mm) @ self.turn / self.scale)


@dataclass(frozen=True, eq=False)
class AtlasAlignment:
    """The atlas's `skin`, deformed by `morph` and then placed. `pairs` are the last matches."""

    placement: AtlasPlacement
    skin: Surface
    displacements_mm: Floats
    morph: Morph | None = None
    pairs: Correspondences | None = None

    @property
    def on_stage(self) -> Surface:
        return self.skin.moved(
            self.placement.to_stage_mm(self.skin.nodes_mm + self.displacements_mm)
        )

    @property
    def cost(self) -> float:
        """A Cauchy loss on the outlines' distances, plus the deformation's prior penalty."""
        assert self.pairs is not None
        assert self.morph is not None
        return float(
            np.log1p(self.pairs.distances_mm**2).mean()
            + self.morph.prior_cost / len(self.pairs.shares)
        )

    def with_skin(self, skin: Surface) -> "AtlasAlignment":
        assert self.morph is not None
        return replace(self, skin=skin, displacements_mm=self.morph.displacements_mm(skin.nodes_mm))

    def refined(
        self,
        prior: ShapePrior,
        outlines: Sequence[Outline],
        loss_scales_mm: Sequence[float],
        spacing_mm: float,
        *,
        is_trunk: bool,
    ) -> "AtlasAlignment":
        """One closest-point iteration for each of `loss_scales_mm`, which scale the robust loss."""
        alignment, placement, nodes_mm = self, self.placement, self.skin.nodes_mm
        modes_mm = cached(self.skin, "modes", prior.is_rigid, partial(prior.modes_mm, nodes_mm))
        for loss_scale_mm in loss_scales_mm:
            skin = alignment.on_stage
            pairs = Correspondences.joined(
                [
                    match(skin, it, it.trunk_edge if is_trunk else it.edge, spacing_mm)
                    for it in outlines
                ]
            )
            if not len(pairs.shares):
                raise ProcessingError("The anatomy lies outside the photographs.")
            points_mm, directions = pairs.of(nodes_mm), pairs.outwards @ placement.turn
            moves_mm = (
                np.vecdot(pairs.of(alignment.displacements_mm), directions)
                + pairs.gaps_mm / placement.scale
            )
            is_head = points_mm[:, 2] > _HEAD_SHARE * prior.atlas.length_mm
            may_be_ear = is_head & (abs(directions[:, 0]) > 0.3)
            scales_mm = np.where(
                may_be_ear & (pairs.gaps_mm > 0), min(loss_scale_mm, _EAR_MM), loss_scale_mm
            )
            sds_mm = 0.3 * loss_scale_mm * (1 + (pairs.distances_mm / scales_mm) ** 2)
            morph = Morph(prior, points_mm, directions, moves_mm, sds_mm)
            alignment = AtlasAlignment(
                placement, self.skin, morph.displacements_mm(nodes_mm, modes_mm), morph, pairs
            )
        return alignment

    def rebased(self) -> "AtlasAlignment":
        """Move the rigid motion into the placement, because a morph allows only small rotations."""
        nodes_mm, stage_mm = self.skin.nodes_mm, self.on_stage.nodes_mm
        centre_mm = nodes_mm.mean(axis=0)
        target_mm = stage_mm.mean(axis=0)
        scale = self.placement.scale
        turn = Rotation.align_vectors(stage_mm - target_mm, nodes_mm - centre_mm)[0].as_matrix()
        placement = AtlasPlacement(scale, turn, target_mm - scale * turn @ centre_mm)
        return replace(
            self, placement=placement, displacements_mm=placement.to_atlas_mm(stage_mm) - nodes_mm
        )


def has_parallax(outlines: Sequence[Outline]) -> bool:
    """Whether the views span more than one direction and its opposite, so that they give depth."""
    sights = np.array([each.camera.axes[2] @ each.turn for each in outlines])
    return bool(np.linalg.norm(np.cross(sights, sights[0]), axis=1).max() > _ONE_DIRECTION_SINE)


def search(
    prior: ShapePrior, outlines: Sequence[Outline], side: str, middle_mm: Floats
) -> AtlasAlignment:
    """Register the atlas's trunk from many initial poses, and return the best fit.

    Parameters
    ----------
    side, middle_mm
        What a single direction of view cannot determine: the side of the animal that the first
        photograph saw, and a point (3,) of the stage that is as far from the camera as its middle.
    """
    trunk = prior.atlas.trunk(_SEARCH_EDGE_MM)

    def refined(alignment: AtlasAlignment, loss_scales_mm: Sequence[float]) -> AtlasAlignment:
        return alignment.refined(prior, outlines, loss_scales_mm, _SEARCH_SPACING_MM, is_trunk=True)

    starts = _starts(trunk, outlines, side, middle_mm, prior.is_rigid)
    coarse_fits = [
        refined(AtlasAlignment(it, trunk, 0 * trunk.nodes_mm), _COARSE_SCALES_MM) for it in starts
    ]
    candidates = sorted(coarse_fits, key=lambda each: each.cost)[:_CANDIDATES_KEPT]
    for _ in range(2):
        # With a single direction of view, the unobservable rotations would drift.
        candidates = [
            refined(it.rebased() if has_parallax(outlines) else it, _SEARCH_SCALES_MM)
            for it in candidates
        ]
    return min(candidates, key=lambda each: each.cost)


def _starts(
    trunk: Surface, outlines: Sequence[Outline], side: str, middle_mm: Floats, is_rigid: bool
) -> Iterator[AtlasPlacement]:
    """Initial poses along the animal's axis: head first and tail first, and rolled in steps."""
    ends = [_ends_px(each) for each in outlines]
    sight = outlines[0].camera.axes[2] @ outlines[0].turn
    if has_parallax(outlines):
        rays = [each.rays(at_px) for each, at_px in zip(outlines, ends, strict=True)]
        # Each view sees the axis in one plane, and the middle along one ray.
        planes = np.array([np.cross(*each) for each in rays])
        axis = np.linalg.svd(planes)[2][-1]
        middles = [each.sum(axis=0) / np.linalg.norm(each.sum(axis=0)) for each in rays]
        across = np.array([np.eye(3) - np.outer(each, each) for each in middles])
        pinholes_mm = np.array([each.pinhole_mm for each in outlines])
        middle_mm = np.linalg.solve(across.sum(axis=0), np.einsum("vij,vj->i", across, pinholes_mm))
        rolls_deg = np.arange(0.0, 360, _ROLL_STEP_DEG)
    else:
        rolls_deg = np.array([SIDES_DEG[side]])

    def at_middle_mm(outline: Outline, at_px: Floats) -> Floats:
        rays, forwards = outline.rays(at_px), outline.camera.axes[2] @ outline.turn
        depths_mm = (middle_mm - outline.pinhole_mm) @ forwards / (rays @ forwards)
        return np.asarray(outline.pinhole_mm + depths_mm[:, None] * rays)

    spans_mm = np.array([at_middle_mm(*pair) for pair in zip(outlines, ends, strict=True)])
    if not has_parallax(outlines):
        middle_mm, axis = spans_mm[0].mean(axis=0), np.subtract(*spans_mm[0])
        axis /= np.linalg.norm(axis)
    low_mm, high_mm = trunk.nodes_mm[:, 2].min(), trunk.nodes_mm[:, 2].max()
    length_mm = np.linalg.norm(np.diff(spans_mm, axis=1), axis=2).max()
    is_cut = any(morphology.touches_edge(it.silhouette.trunk) for it in outlines)
    scale = 1.0 if is_rigid or is_cut else float(length_mm / (high_mm - low_mm))
    for nose in axis, -axis:
        towards = (sight @ nose) * nose - sight
        towards /= np.linalg.norm(towards)
        for back in Rotation.from_rotvec(np.outer(rolls_deg, nose), degrees=True).apply(towards):
            turn = np.column_stack([np.cross(back, nose), back, nose])
            yield AtlasPlacement(scale, turn, middle_mm - scale * nose * (low_mm + high_mm) / 2)


def _ends_px(outline: Outline) -> Floats:
    """(2, 2): the ends of the trunk's long axis."""
    pixels = np.argwhere(outline.silhouette.trunk)[:, ::-1].astype(float)
    axis, centre = morphology.principal_axes(pixels)[0], pixels.mean(axis=0)
    along = (pixels - centre) @ axis
    return np.asarray(centre + np.outer([along.min(), along.max()], axis))
