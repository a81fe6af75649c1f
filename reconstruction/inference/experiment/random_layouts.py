"""Draw random layouts of a body's organs: all move together, and then each by itself.

Places are arrays (3, nodes, S), for the S layouts.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from reconstruction.geometry.morphology import principal_axes
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.priors.organs import OrganSpreads
from reconstruction.parallel import parallel_map
from reconstruction.types import Flags, Floats, Indices

_LAYOUTS = 192
_VOXEL_MM = 0.6
_WAVES = 40
_WALL_MM = 0.6  # no organ comes closer to the skin
_NECK_MM = 10.0  # beyond the viscera, the trunk's roll and slide fade over this length
_NODES_AT_ONCE = 400  # whose places fit in a processor's cache
# A later one covers an earlier one. Any other tissue comes first.
_ORDER = "bowel", "liver", "lung", "stomach", "spleen", "kidney", "heart", "bone", "brain"
VISCERA = _ORDER[:-2]


def drawn_layouts(
    body: Body,
    kinds: Sequence[str],
    is_movable: Flags,
    spreads: OrganSpreads,
    measured: Collection[str],
) -> Indices:
    """(N, S): the index among the labels of the tissue at each node.

    A solid organ that was `measured` has only its border in doubt, and covers those that were not.
    """
    random, nodes_mm = np.random.default_rng(0), body.mesh.nodes_mm.astype(np.float32)
    lookup = _Lookup(body, is_movable, random)
    trunk_mm, trunk_amounts = _trunk_modes(body, kinds, spreads, random)
    warps, warp_mm = _waves(nodes_mm, spreads.warp_mm, random), _amounts(spreads.warp_sd_mm, random)
    ripples = _waves(nodes_mm, spreads.ripple_mm, random)
    ranks = {it: (it in measured, _ORDER.index(it) if it in _ORDER else -1) for it in kinds}
    organs = []
    for kind in sorted(ranks, key=ranks.__getitem__):
        is_own = is_movable & (np.array(kinds) == kind) & (np.arange(len(kinds)) != body.bulk)
        if (body.organ_volumes_mm3 * is_own).any():
            organs.append(_Organ.drawn(body, kind, is_own, kind in measured, spreads, random))

    def tissues_at(nodes: Indices) -> Indices:
        tissues = np.full((len(nodes), _LAYOUTS), body.bulk, np.min_scalar_type(len(kinds)))
        at_rest_mm = nodes_mm[nodes].T[..., None]
        moved_mm = at_rest_mm + trunk_mm[:, nodes] @ trunk_amounts + warps[nodes] @ warp_mm
        for organ in organs:
            if (near := np.flatnonzero(organ.is_near[nodes])).size:
                starts_mm = (at_rest_mm if organ.is_measured else moved_mm)[:, near]
                found = lookup.at(organ.origins_mm(starts_mm, ripples[nodes[near]]))
                tissues[near] = np.where(organ.is_own.take(found), found, tissues[near])
        return tissues

    blocks = np.array_split(np.arange(len(nodes_mm)), len(nodes_mm) // _NODES_AT_ONCE + 1)
    return np.vstack(parallel_map(tissues_at, blocks))


@dataclass(frozen=True, eq=False)
class _Organ:
    """How the tissues that are `is_own` (C,) shift, swell and ripple in each layout.

    They can reach only the nodes that are `is_near` (N,).
    """

    is_own: Flags
    is_measured: bool
    is_near: Flags
    shrinkings: Floats
    shifts_mm: Floats
    ripples_mm: Floats

    @classmethod
    def drawn(
        cls,
        body: Body,
        kind: str,
        is_own: Flags,
        is_measured: bool,
        spreads: OrganSpreads,
        random: np.random.Generator,
    ) -> "_Organ":
        nodes_mm = body.mesh.nodes_mm
        volumes_mm3 = body.organ_loads @ (body.organ_volumes_mm3 * is_own)
        centre_mm = (volumes_mm3 @ nodes_mm / volumes_mm3.sum()).astype(np.float32)
        sd_mm, size_sd = spreads.shift_sds_mm.get(kind, 0.0), spreads.size_sds.get(kind, 0.0)
        reach_mm = 2.5 * spreads.sd_mm(kind) + 0.15 * spreads.roll_sd_deg
        typical = spreads.typical_sizes.get(kind, 1.0)
        if is_measured:
            sd_mm, size_sd, typical = spreads.seen_shift_sd_mm, spreads.seen_size_sd, 1.0
            reach_mm = 5 * sd_mm
        tree = scipy.spatial.KDTree(nodes_mm[volumes_mm3 > 0])
        is_near = body.depths_mm > _WALL_MM
        is_near[is_near] = tree.query(nodes_mm[is_near], distance_upper_bound=reach_mm)[0] < np.inf
        shifts_mm, sizes = _paired(random, (2, 3)).swapaxes(0, 1)
        sizes = np.exp(size_sd * (sizes + sizes.sum(axis=1, keepdims=True) / 3**0.5) / 2**0.5)
        shrinkings = 1 / (typical * sizes)
        shifts_mm = (sd_mm * shifts_mm - centre_mm) * shrinkings + centre_mm
        by_axis = (np.ascontiguousarray(it.T[:, None]) for it in (shrinkings, shifts_mm))
        ripples_mm = _amounts(spreads.ripple_share * sd_mm, random)
        return cls(is_own, is_measured, is_near, next(by_axis), next(by_axis), ripples_mm)

    def origins_mm(self, places_mm: Floats, waves: Floats) -> Floats:
        """Where the atlas has the tissue that this organ would bring to those places."""
        origins_mm = waves @ self.ripples_mm
        origins_mm += self.shifts_mm
        origins_mm += places_mm * self.shrinkings
        return np.asarray(origins_mm)


def _trunk_modes(
    body: Body, kinds: Sequence[str], spreads: OrganSpreads, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The viscera roll within the trunk's elliptic section, and slide along it.

    These are K modes (3, N, K) in mm, and their amounts (K, S).
    """
    nodes_mm, volumes_mm3 = body.mesh.nodes_mm, body.mesh.node_volumes_mm3
    has_viscera = body.organ_loads @ np.isin(kinds, VISCERA) > 0
    if has_viscera.sum() < _WAVES:
        return np.zeros((3, len(nodes_mm), 1), np.float32), np.zeros((1, _LAYOUTS), np.float32)
    axis, *across = principal_axes(nodes_mm)
    along_mm = nodes_mm @ axis
    beyond_mm = abs(along_mm - along_mm.clip(*np.quantile(along_mm[has_viscera], [0.01, 0.99])))
    sections_mm, weights = nodes_mm @ np.transpose(across), volumes_mm3 * (beyond_mm == 0)
    sections_mm -= np.average(sections_mm, axis=0, weights=weights)
    ellipse_mm = np.linalg.cholesky(np.cov(sections_mm.T, aweights=weights))
    turned_mm = sections_mm @ (ellipse_mm @ [[0, -1], [1, 0]] @ np.linalg.inv(ellipse_mm)).T
    rolls, slides = _paired(random, (2,)).T * [
        [np.radians(spreads.roll_sd_deg)],
        [spreads.slide_sd_mm],
    ]
    modes_mm = np.array(
        [sections_mm @ across, turned_mm @ across, np.broadcast_to(axis, nodes_mm.shape)]
    )
    modes_mm *= (1 - beyond_mm / _NECK_MM).clip(0)[:, None]
    amounts = np.array([np.cos(rolls) - 1, np.sin(rolls), slides], np.float32)
    return np.ascontiguousarray(modes_mm.T, np.float32), amounts


def _paired(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """(S, ...): standard normal values with a mean of exactly 0, in a random order."""
    half = random.standard_normal((_LAYOUTS // 2, *shape), np.float32)
    return np.asarray(random.permutation(np.concatenate([half, -half])))


def _waves(points_mm: Floats, length_mm: float, random: np.random.Generator) -> Floats:
    """(P, W): times `_amounts`, they give smooth displacements with that correlation length."""
    phases = points_mm @ random.standard_normal((3, _WAVES), np.float32) / length_mm
    return np.asarray(np.hstack([np.cos(phases), np.sin(phases)]) / _WAVES**0.5)


def _amounts(sd_mm: float, random: np.random.Generator) -> Floats:
    """(3, W, S), in mm."""
    amounts = random.standard_normal((2 * _WAVES, _LAYOUTS, 3), np.float32)
    return np.ascontiguousarray(sd_mm * amounts.transpose(2, 0, 1), np.float32)


class _Lookup:
    """The nearest movable tissue to any point, as the atlas has them."""

    def __init__(self, body: Body, is_movable: Flags, random: np.random.Generator) -> None:
        # A tetrahedron's tissue is drawn by its fractions, which keeps the volume of thin bones.
        tissues = (
            body.fractions.cumsum(axis=1)[:, :-1] < random.random((len(body.fractions), 1))
        ).sum(axis=1)
        self._corner_mm = body.mesh.nodes_mm.min(axis=0).astype(np.float32)
        voxels = ((body.mesh.centres_mm - self._corner_mm) / _VOXEL_MM).astype(int)
        known = np.full(voxels.max(axis=0) + 1, -1, np.int16)
        known[tuple(voxels[is_movable[tissues]].T)] = tissues[is_movable[tissues]]
        self._tissues = known[
            tuple(scipy.ndimage.distance_transform_edt(known < 0, None, False, True))
        ]

    def at(self, points_mm: Floats) -> Indices:
        flat = np.zeros(points_mm.shape[1:], np.int32)
        for along_mm, low_mm, size in zip(
            points_mm, self._corner_mm, self._tissues.shape, strict=True
        ):
            flat *= size
            flat += ((along_mm - low_mm) / _VOXEL_MM).clip(0, size - 1).astype(np.int32)
        return np.asarray(self._tissues.take(flat))
