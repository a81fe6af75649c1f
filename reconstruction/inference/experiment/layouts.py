"""The prior on where an atlas's organs really lie, as an ensemble of random layouts.

Real organs lie millimetres from an atlas's, which is too far for a derivative by their positions.
So the unknowns are the weights of a mixture of layouts, in which the light is much more nearly
linear. Each weight is a nuisance parameter, and together they have the ensemble's covariance.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from reconstruction.anatomy.ct.solid_organs import SOLID_ORGANS
from reconstruction.cache import cached
from reconstruction.geometry.morphology import principal_axes
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.priors.names import LAYOUT, Name
from reconstruction.inference.priors.organs import OrganSpreads
from reconstruction.optics.tissue_library import library_name
from reconstruction.types import Flags, Floats, Indices

_LAYOUTS = 192
_VOXEL_MM = 0.6
_WAVES = 40
_WALL_MM = 0.6  # no organ comes closer to the skin
_NECK_MM = 10.0  # beyond the viscera, the trunk's roll and slide fade over this length
_RARE = 1e-3
# A later one covers an earlier one. Any other tissue comes first.
_ORDER = "bowel", "liver", "lung", "stomach", "spleen", "kidney", "heart", "bone", "brain"
VISCERA = _ORDER[:-2]


@dataclass(frozen=True, eq=False)
class Layouts:
    """`tissues` (N, S) is the index among the labels of the tissue at each node in each layout.

    The tissues that are not `is_movable` (C,) were measured, and stay where they are. `clarity`
    (C,) weights the tissues of a mixture.
    """

    tissues: Indices
    is_movable: Flags
    clarity: Floats

    @classmethod
    def of(
        cls,
        body: Body,
        names: Sequence[str],
        mua_per_mm: Floats,
        spreads: OrganSpreads,
        measured: Collection[str],
    ) -> "Layouts":
        """For a body whose C tissues have those `names`, and typically absorb `mua_per_mm` (C,)."""
        kinds = [library_name(name) or name for name in names]
        is_movable = np.array([kind not in measured or kind in SOLID_ORGANS for kind in kinds])
        is_movable[body.bulk] = True
        draw = partial(_drawn, body, kinds, is_movable, spreads, measured)
        tissues = cached(body, "drawn", (repr(spreads), *kinds, (*measured,)), draw)
        # The logarithm of the light is linear in the square root of μa, and with these weights that
        # root is nearly linear in a mixture's fractions.
        return cls(tissues, is_movable, mua_per_mm**-0.25)

    @cached_property
    def names(self) -> tuple[Name, ...]:
        return tuple(Name(LAYOUT, "weight", number=i) for i in range(self.tissues.shape[1]))

    @cached_property
    def probabilities(self) -> Floats:
        """(N, C): that of each tissue at each node."""
        return self._summed(np.full(len(self.names), 1 / len(self.names)))

    def mixed(self, variates: Mapping[Name, float]) -> "Mixture":
        """The mixture with these weights, in standard deviations. Any other is 0."""
        values = np.array([variates.get(name, 0.0) for name in self.names])
        excess, mean = (
            self._summed((values - values.mean()) / len(values) ** 0.5),
            self.probabilities,
        )
        # A fraction falls towards 0 exponentially, so that it stays positive.
        slopes = np.exp(excess.clip(max=0) / (mean + _RARE))
        weighted = (mean * slopes + excess.clip(0)) * self.clarity
        totals = weighted.sum(axis=1, keepdims=True)
        return Mixture(self, weighted / totals, slopes * self.clarity / totals)

    @cached_property
    def entries(self) -> Indices:
        """(N, S): `tissues`, as indices into a flattened table (N, C)."""
        starts = len(self.clarity) * np.arange(len(self.tissues), dtype="i4")
        return np.asarray(self.tissues + starts[:, None])

    def _summed(self, weights: Floats) -> Floats:
        shape = len(self.tissues), len(self.clarity)
        if not weights.any():
            return np.zeros(shape)
        every = np.broadcast_to(weights, self.tissues.shape).ravel()
        sums = np.bincount(self.entries.ravel(), every, shape[0] * shape[1])
        return np.asarray(sums, float).reshape(shape)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The `fractions` (N, C) of the movable tissues at each node, for one set of weights."""

    layouts: Layouts
    fractions: Floats
    slopes: Floats

    def arranged(self, body: Body, at_nodes: Floats | None = None) -> Body:
        """The body with its organs in this layout. A refined one needs `fractions` `at_nodes`."""
        at_nodes = (self.fractions if at_nodes is None else at_nodes).astype(np.float32)
        fixed = body.fractions * ~self.layouts.is_movable
        movable = (1 - fixed.sum(axis=1, keepdims=True)) * (body.to_elements @ at_nodes)
        return Body(body.mesh, fixed + movable, body.skin_mm)

    def derivatives(self, values: Floats) -> Floats:
        """(N, S): those by each weight of the local mean of a property with the `values` (C,)."""
        gains = (values - self.fractions @ values[:, None]) * self.slopes
        gains -= np.vecdot(gains, self.layouts.probabilities)[:, None]
        gains = (gains / len(self.layouts.names) ** 0.5).astype(np.float32)
        return np.asarray(gains.ravel()[self.layouts.entries])


def _drawn(
    body: Body,
    kinds: Sequence[str],
    is_movable: Flags,
    spreads: OrganSpreads,
    measured: Collection[str],
) -> Indices:
    """(N, S): all the organs move together, and then each shifts, swells and ripples by itself.

    A solid organ that was `measured` has only its border in doubt, and covers those that were not.
    """
    random, nodes_mm = np.random.default_rng(0), body.mesh.nodes_mm.astype(np.float32)
    lookup = _Lookup(body, is_movable, random)
    origins_mm = nodes_mm[:, None] + _trunk_moves_mm(body, kinds, spreads, random)
    origins_mm += spreads.warp_sd_mm * _Waves(nodes_mm, spreads.warp_mm, random).field()
    ripples = _Waves(nodes_mm, spreads.ripple_mm, random)
    tissues = np.full((len(nodes_mm), _LAYOUTS), body.bulk, np.min_scalar_type(len(kinds)))
    ranks = {it: (it in measured, _ORDER.index(it) if it in _ORDER else -1) for it in kinds}
    for kind in sorted(ranks, key=ranks.__getitem__):
        is_own = is_movable & (np.array(kinds) == kind) & (np.arange(len(kinds)) != body.bulk)
        if not (volumes_mm3 := body.organ_loads @ (body.organ_volumes_mm3 * is_own)).any():
            continue
        centre_mm = (volumes_mm3 @ nodes_mm / volumes_mm3.sum()).astype(np.float32)
        sd_mm, size_sd = spreads.shift_sds_mm.get(kind, 0.0), spreads.size_sds.get(kind, 0.0)
        reach_mm = 2.5 * spreads.sd_mm(kind) + 0.15 * spreads.roll_sd_deg
        typical = spreads.typical_sizes.get(kind, 1.0)
        if kind in measured:
            sd_mm, size_sd, typical = spreads.seen_shift_sd_mm, spreads.seen_size_sd, 1.0
            reach_mm = 5 * sd_mm
        gaps_mm = scipy.spatial.KDTree(nodes_mm[volumes_mm3 > 0]).query(
            nodes_mm, distance_upper_bound=reach_mm
        )[0]
        near = np.flatnonzero(np.isfinite(gaps_mm) & (body.depths_mm > _WALL_MM))
        shifts_mm, sizes = _paired(random, (2, 3)).swapaxes(0, 1)
        sizes = np.exp(size_sd * (sizes + sizes.sum(axis=1, keepdims=True) / 3**0.5) / 2**0.5)
        starts_mm = nodes_mm[near, None] if kind in measured else origins_mm[near]
        at_mm = (starts_mm - centre_mm + sd_mm * shifts_mm) / (typical * sizes) + centre_mm
        found = lookup.at(at_mm + spreads.ripple_share * sd_mm * ripples.field(near))
        tissues[near] = np.where(is_own[found], found, tissues[near])
    return tissues


def _trunk_moves_mm(
    body: Body, kinds: Sequence[str], spreads: OrganSpreads, random: np.random.Generator
) -> Floats:
    """(N, S, 3): the viscera roll within the trunk's elliptic section, and slide along it."""
    nodes_mm, volumes_mm3 = body.mesh.nodes_mm, body.mesh.node_volumes_mm3
    has_viscera = body.organ_loads @ np.isin(kinds, VISCERA) > 0
    if has_viscera.sum() < _WAVES:
        return np.zeros((len(nodes_mm), _LAYOUTS, 3), np.float32)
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
    modes_mm = np.stack(
        [sections_mm @ across, turned_mm @ across, np.broadcast_to(axis, nodes_mm.shape)], axis=1
    )
    modes_mm *= (1 - beyond_mm / _NECK_MM).clip(0)[:, None, None]
    amounts = np.column_stack([np.cos(rolls) - 1, np.sin(rolls), slides])
    return np.asarray(amounts.astype(np.float32) @ modes_mm.astype(np.float32))


def _paired(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """(S, ...): standard normal values with a mean of exactly 0, in a random order."""
    half = random.standard_normal((_LAYOUTS // 2, *shape), np.float32)
    return np.asarray(random.permutation(np.concatenate([half, -half])))


class _Waves:
    """Smooth random displacements of unit variance, with the correlation length `length_mm`."""

    def __init__(self, points_mm: Floats, length_mm: float, random: np.random.Generator) -> None:
        phases = points_mm @ random.standard_normal((3, _WAVES), np.float32) / length_mm
        self._basis, self._random = (
            np.hstack([np.cos(phases), np.sin(phases)]) / _WAVES**0.5,
            random,
        )

    def field(self, points: Indices | slice = np.s_[:]) -> Floats:
        """(P, S, 3): a new one for each layout."""
        amounts = self._random.standard_normal((2 * _WAVES, 3 * _LAYOUTS), np.float32)
        return np.asarray((self._basis[points] @ amounts).reshape(-1, _LAYOUTS, 3))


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
        voxels = np.moveaxis(((points_mm - self._corner_mm) / _VOXEL_MM).astype(np.intp), -1, 0)
        return np.asarray(
            self._tissues.ravel()[np.ravel_multi_index(tuple(voxels), self._tissues.shape, "clip")]
        )
