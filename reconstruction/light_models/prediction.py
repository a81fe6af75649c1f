"""The forward problem: the exitance that known sources give on the surface."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from reconstruction.geometry.balls import Glowing
from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.surface import Surface
from reconstruction.light_models import LIGHT_MODELS, model_of_band
from reconstruction.light_models.monte_carlo import escaping_shares
from reconstruction.light_models.skin import medium_of
from reconstruction.measurement import SurfaceLight
from reconstruction.optics.coefficients import Optics
from reconstruction.optics.shares import require_shares, share_warnings
from reconstruction.types import Floats, Progress, ReconstructionError, no_progress, require_one_of

MONTE_CARLO = "monte-carlo"
FORWARD_MODEL_NAMES = (*LIGHT_MODELS, MONTE_CARLO)
PHOTONS = 300_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """One band's exitance per nW that each of S sources emits in that band.

    `on_triangles_per_mm2` is (S, F), the mean over each triangle of `surface`.
    `at_nodes_per_mm2` is (S, N), and has meaning on the surface. `emitted_nw` is (S,).
    """

    surface: Surface
    on_triangles_per_mm2: Floats
    at_nodes_per_mm2: Floats
    emitted_nw: Floats

    @property
    def light(self) -> SurfaceLight:
        """The exitance of all the sources together, at the centre of every triangle."""
        return SurfaceLight(self.surface.centres_mm, self.emitted_nw @ self.on_triangles_per_mm2)

    @property
    def escaped_shares(self) -> Floats:
        """(S,): the fraction of each source's light that leaves the body."""
        return self.on_triangles_per_mm2 @ self.surface.areas_mm2

    @property
    def escaped_share(self) -> float:
        """The fraction of all the sources' light that leaves the body."""
        return float(np.average(self.escaped_shares, weights=self.emitted_nw))


def predict(
    mesh: Mesh,
    optics: Optics,
    spectrum: Mapping[str, float],
    sources: Glowing | Sequence[Glowing],
    *,
    model: str = "sp3",
    photons: int = PHOTONS,
    seed: int = 0,
    progress: Progress = no_progress,
) -> dict[str, Prediction]:
    """Solve the forward problem: predict the surface exitance of known sources.

    Parameters
    ----------
    mesh
        The body, with lengths in mm.
    optics
        The optical coefficients of every tissue label in the mesh, in every band of `spectrum`.
    spectrum
        For each band to predict, by name, the fraction of a source's power that falls in it, from 0
        to 1. If bands that do not overlap add up to more than 1, a warning goes to the logger
        `bltomo`.
    sources
        A `GlowingBall` or a list of them, each wholly inside the body.
    model
        The light model: `"diffusion"`, `"sp3"` or `"monte-carlo"`.
    photons
        For Monte Carlo, the number of photon packets for each source and band, or for each
        wavelength of a band that is split.
    seed
        For Monte Carlo, the seed of the random numbers.
    progress
        Called as the work advances with the task's name, the steps done and the steps in all.

    Returns
    -------
    dict
        A prediction for each band. Its `light` is a `SurfaceLight` of all the sources, at the
        centres of the mesh's F surface triangles, and `escaped_share` is the fraction of the band's
        light that leaves the body. For the S sources separately, `emitted_nw` (S,) is the power in
        the band, and `on_triangles_per_mm2` (S, F) and `at_nodes_per_mm2` (S, N) are the exitance
        for each nW of it.

    Raises
    ------
    ReconstructionError
        If the model is unknown, a tissue lacks optics in a band, a share is negative, a source is
        not wholly inside the body, `photons` is under 1, or `seed` is negative.
    """
    require_one_of(model, FORWARD_MODEL_NAMES)
    if photons < 1 or seed < 0:
        raise ReconstructionError(
            f"The photons ({photons}) must be 1 or more, and the seed ({seed}) 0 or more."
        )
    sources = list(sources) if isinstance(sources, Iterable) else [sources]
    if strays := [source for source in sources if not hasattr(source, "shares")]:
        raise ReconstructionError(
            f"A source is {strays[0]!r}. Give a GlowingBall(position_mm, radius_mm, power_nw)."
        )
    require_shares(spectrum, is_forward=True)
    for warning in share_warnings(spectrum):
        logging.getLogger("bltomo").warning(warning)
    optics.require(mesh.labels, spectrum)
    surface, loads = mesh.surface, [source.shares(mesh) for source in sources]
    parts = sum(len(optics.parts_of(band)) for band in spectrum)
    done, total = 0, photons * len(sources) * parts

    def advance(more: int) -> None:
        nonlocal done
        done += more
        progress("Modelling light", done, total)

    predictions = {}
    for band, share in spectrum.items():
        on_triangles = np.zeros((len(sources), len(surface.triangles)))
        at_nodes = np.zeros((len(sources), len(mesh.nodes_mm)))
        build = LIGHT_MODELS.get(model)
        system = build and model_of_band(build, mesh, optics, band)
        for i, source in enumerate(sources):
            if system is None:
                escaped = np.zeros(surface.triangles.shape)
                for part, weight in optics.parts_of(band).items():
                    # A band's light is the same whichever others are asked for.
                    stream = np.random.SeedSequence([seed, i, *part.encode()])
                    medium = medium_of(mesh, optics, part)
                    escaped += weight * escaping_shares(
                        mesh, medium, source, photons, stream, advance
                    )
                on_triangles[i], at_nodes[i] = _per_area(surface, escaped)
            else:
                at_nodes[i] = system.exitance(loads[i])
                on_triangles[i] = at_nodes[i, surface.triangles].mean(axis=1)
                advance(photons * len(optics.parts_of(band)))
        emitted_nw = share * np.array([source.power_nw for source in sources])
        predictions[band] = Prediction(surface, on_triangles, at_nodes, emitted_nw)
    return predictions


def _per_area(surface: Surface, escaped: Floats) -> tuple[Floats, Floats]:
    """Turn the escaped fractions by corner (F, 3) into exitance by triangle (F,) and node (N,)."""
    corners, nodes = surface.triangles.ravel(), len(surface.nodes_mm)
    around_mm2 = np.bincount(corners, np.repeat(surface.areas_mm2 / 3, 3), nodes)
    at_nodes = np.bincount(corners, escaped.ravel(), nodes) / np.where(around_mm2, around_mm2, 1)
    return escaped.sum(axis=1) / surface.areas_mm2, at_nodes
