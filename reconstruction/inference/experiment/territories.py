"""The territories through which disease may be spread, each with the modes of an uneven glow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.geometry.mesh import Mesh
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.layouts import Layouts
from reconstruction.inference.priors.constants import Priors
from reconstruction.optics.tissue_library import library_name
from reconstruction.types import Flags, Floats, Indices

MODES = 48
_CELLS, _SMALLEST_CELL_MM = 400, 1.2
_LEAST_FRACTION = 0.08
_SPARED = "heart", "stomach"  # disease hardly ever spreads through them
_ABDOMINAL = "liver", "stomach", "spleen", "kidney", "pancreas", "bladder"


@dataclass(frozen=True, eq=False)
class Territory:
    """The `hosts` (labels,) among the tissues, within reach of J cells about `centres_mm` (J, 3).

    The logarithm of a diffuse source's density is a Gaussian process over the cells. It has a
    Matérn covariance, unless samples of it are given as `deviations` (J, S).
    """

    name: str
    hosts: Flags
    centres_mm: Floats
    volumes_mm3: Floats
    side_mm: float
    priors: Priors
    deviations: Floats | None = None

    @cached_property
    def modes(self) -> Floats:
        """(J, K): the process's leading Karhunen-Loève modes."""
        gaps = scipy.spatial.distance.cdist(self.centres_mm, self.centres_mm) / self.priors.patch_mm
        covariance = self.priors.patchiness_sd**2 * (1 + gaps) * np.exp(-gaps)
        if self.deviations is not None:
            covariance = np.atleast_2d(np.cov(self.deviations))
        shares = self.volumes_mm3 / self.volumes_mm3.sum()
        # The mean is the source's power, which has its own prior.
        covariance -= covariance @ shares[:, None]
        covariance -= shares @ covariance
        roots = np.sqrt(shares)
        variances, vectors = np.linalg.eigh(covariance * np.outer(roots, roots))
        modes = (vectors * np.sqrt(variances.clip(0)) / roots[:, None])[:, ::-1][:, :MODES]
        return np.pad(modes, [(0, 0), (0, MODES - modes.shape[1])])

    def displaced(self, body: Body, layouts: Layouts) -> "Territory":
        """That of an even glow, which is uneven only because the organ's place is unknown."""
        weights = (self.cells(body.mesh).T * body.mesh.volumes_mm3) @ body.to_elements
        nodes = np.flatnonzero(weights.sum(axis=0))
        filled_mm3 = weights[:, nodes] @ self.hosts.astype(float).take(layouts.tissues[nodes])
        ratios = filled_mm3 / (filled_mm3.mean(axis=1, keepdims=True) + 1e-9)
        # A log-normal factor with the same variance.
        variances = ratios.var(axis=1, keepdims=True) + 1e-9
        return replace(self, deviations=ratios * np.sqrt(np.log1p(variances) / variances))

    def nearest(self, points_mm: Floats) -> Indices:
        """(P,): the cell that is nearest to each point (P, 3)."""
        return np.asarray(scipy.spatial.distance.cdist(points_mm, self.centres_mm).argmin(axis=1))

    def cells(self, mesh: Mesh) -> sparse.csc_array:
        """(T, J): 1 where a tetrahedron lies in a cell."""

        def find() -> sparse.csc_array:
            tree = scipy.spatial.KDTree(self.centres_mm)
            box = tree.mins - self.side_mm, tree.maxes + self.side_mm
            near = np.flatnonzero(((mesh.centres_mm > box[0]) & (mesh.centres_mm < box[1])).all(1))
            gaps_mm, cell = tree.query(mesh.centres_mm[near], distance_upper_bound=self.side_mm)
            inside, shape = np.isfinite(gaps_mm), (len(mesh.centres_mm), len(self.centres_mm))
            return sparse.csc_array((np.ones(inside.sum()), (near[inside], cell[inside])), shape)

        return cached(mesh, f"cells of {self.name}", self.centres_mm.tobytes(), find)


def territories_of(
    body: Body, organs: Indices, names: Sequence[str], priors: Priors
) -> Iterator[Territory]:
    """One for each of the `organs`, whose labels of one kind count as one. `names` are by label.

    Disease of the peritoneum lies on the bowel. If that has no label, the bulk among the organs
    of the abdomen stands for it.
    """
    kinds = np.array([library_name(name) or name for name in names])
    is_allowed = np.isin(np.arange(len(names)), organs)
    for kind in dict.fromkeys(kinds[organs].tolist()):
        hosts = is_allowed & (kinds == kind)
        if body.organ_volumes_mm3 @ hosts > priors.smallest_territory_mm3 and kind not in _SPARED:
            name = kind if hosts.sum() > 1 else names[hosts.argmax()]
            yield _territory(name, hosts, body.mesh, body.fractions @ hosts, priors)
    is_abdominal = is_allowed & np.isin(kinds, _ABDOMINAL)
    if "bowel" not in kinds and len({*kinds[is_abdominal]}) > 2:
        corners_mm = body.mesh.centres_mm[body.fractions @ is_abdominal > 0.5]
        planes = scipy.spatial.ConvexHull(corners_mm).equations
        within = np.flatnonzero(body.fractions[:, body.bulk])
        for plane in planes:
            within = within[body.mesh.centres_mm[within] @ plane[:3] < -plane[3]]
        hosts, fractions = np.arange(len(names)) == body.bulk, np.zeros(len(body.fractions))
        fractions[within] = body.fractions[within, body.bulk]
        if body.mesh.volumes_mm3 @ fractions > priors.smallest_territory_mm3:
            yield _territory("abdomen", hosts, body.mesh, fractions, priors)


def _territory(name: str, hosts: Flags, mesh: Mesh, fractions: Floats, priors: Priors) -> Territory:
    inside = np.flatnonzero(fractions > min(_LEAST_FRACTION, fractions.max() / 2))
    side_mm = _SMALLEST_CELL_MM
    places_mm, volumes_mm3 = mesh.centres_mm[inside], (mesh.volumes_mm3 * fractions)[inside]
    while True:
        _, cell = np.unique(np.floor(places_mm / side_mm) @ [1, 1e3, 1e6], return_inverse=True)
        if cell.max() < _CELLS:
            break
        side_mm *= 1.1
    totals_mm3 = np.asarray(np.bincount(cell, volumes_mm3), float)
    centres_mm = np.array([np.bincount(cell, volumes_mm3 * it) for it in places_mm.T]) / totals_mm3
    return Territory(name, hosts, centres_mm.T, totals_mm3, side_mm, priors)
