"""An animal's shape on one day, and the map from it into the same animal on another."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reconstruction import Mesh
from reconstruction.types import Floats

_MOST_SKIN_POINTS = 3000
_LEAST_SPREAD_MM = 0.5


@dataclass(frozen=True, eq=False)
class Body:
    """Points (P, 3) of the skin, and the centroid (3,) of each tissue by its name."""

    skin_mm: Floats
    centres_mm: Mapping[str, Floats]

    @classmethod
    def of(cls, mesh: Mesh, names: Mapping[int, str]) -> "Body":
        centres_mm, skin_mm = mesh.nodes_mm[mesh.tetrahedra].mean(axis=1), mesh.surface.centres_mm
        tissues = np.array([names[label] for label in mesh.labels.tolist()])
        return cls(
            skin_mm[:: len(skin_mm) // _MOST_SKIN_POINTS + 1].astype(np.float32),
            {
                name: np.average(centres_mm, axis=0, weights=mesh.volumes_mm3 * (tissues == name))
                for name in np.unique(tissues).tolist()
            },
        )

    def carried_into(self, other: "Body", points_mm: Floats) -> Floats:
        """Move points (P, 3) by the turn, shift and scale that best match the tissues' centroids.

        Centroids that lie on one line fix no turn. The coordinates are then taken to be shared.
        """
        names = sorted(self.centres_mm.keys() & other.centres_mm.keys())
        if len(names) < 3:
            return points_mm
        own_mm, theirs_mm = (np.array([it.centres_mm[n] for n in names]) for it in (self, other))
        start_mm, end_mm = own_mm - own_mm.mean(axis=0), theirs_mm - theirs_mm.mean(axis=0)
        left, spreads_mm2, right = np.linalg.svd(start_mm.T @ end_mm / len(names))
        if spreads_mm2[1] < _LEAST_SPREAD_MM**2:
            return points_mm
        rotation = left * [1, 1, np.linalg.det(left @ right)] @ right
        scale = np.linalg.norm(end_mm) / np.linalg.norm(start_mm)
        return np.asarray(
            scale * (points_mm - own_mm.mean(axis=0)) @ rotation + theirs_mm.mean(axis=0)
        )
