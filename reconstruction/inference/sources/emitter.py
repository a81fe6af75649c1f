"""What the search, the fit and the summary ask of a source, whatever its kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np

from reconstruction.cache import cached
from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.geometry.mesh import Mesh
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.responses import Responses, SourceLight
from reconstruction.inference.experiment.search_space import SearchSpace
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.experiment.territories import Territory
from reconstruction.inference.priors.constants import Priors
from reconstruction.inference.priors.model_error import ModelError
from reconstruction.result import Source
from reconstruction.types import Flags, Floats

POWER = 0
Emitters = tuple["Emitter", ...]


@dataclass(frozen=True, eq=False)
class Emitter(ABC):
    """A source, as the `values` (V,) of its `parameters`. The first is always ln power.

    `parameters` has the largest step that the fit may take in each. A source `is_compact` if it may
    lie anywhere, instead of following the anatomy. `size` is the index of any ln length whose
    posterior is too far from Gaussian for Laplace's approximation.
    """

    values: Floats

    kind: ClassVar[str]
    parameters: ClassVar[Mapping[str, float]] = {"ln_power_nw": 1.5}
    is_compact: ClassVar[bool] = False
    size: ClassVar[int | None] = None

    # Its parameters

    @property
    def max_steps(self) -> Mapping[str, float]:
        """Its `parameters`, and any further ones that others of its kind need not have."""
        return self.parameters

    @property
    def power_nw(self) -> float:
        return math.exp(self.values[POWER])

    @property
    @abstractmethod
    def centre_mm(self) -> Floats: ...

    @property
    def radius_mm(self) -> float:
        """The radius that its `size` gives."""
        return 0.0 if self.size is None else math.exp(self.values[self.size])

    @property
    def tissue(self) -> int | None:
        """The index among the labels of the tissue that it fills, if any."""
        return None

    @property
    def parts(self) -> Emitters:
        """The fitted sources of which this listed one is made."""
        return (self,)

    @property
    def identity(self) -> tuple[str, int | None]:
        """Equal for sources that the fit could turn into each other."""
        return self.kind, self.tissue

    def gap_mm(self, other: "Emitter") -> float:
        return float(np.linalg.norm(self.centre_mm - other.centre_mm))

    def is_near(self, other: "Emitter", within_mm: float) -> bool:
        return self.identity == other.identity and self.gap_mm(other) < within_mm

    def step_to(self, other: "Emitter") -> Floats:
        """(V,): the change that gives it the other's power and, if it can move, place."""
        return np.pad([other.values[POWER] - self.values[POWER]], (0, len(self.values) - 1))

    # Its prior

    @abstractmethod
    def prior(self, experiment: Experiment) -> tuple[float, Floats, Floats]:
        """The cost of all but its power, with half that cost's gradient and curvature (V,)."""

    def size_costs(self, priors: Priors, covariance: Floats) -> tuple[float, float]:
        """The prior's cost of its `size` in mm, and any correction to Laplace's approximation.

        `covariance` (V − 1, V − 1) is that of its other values at this size.
        """
        return 0.0, 0.0

    def error_sds(self, error: ModelError, undiffused_mm: float) -> Floats:
        """(V,): the model's errors that look like a change of each value.

        The source is `undiffused_mm` shallower than the depth from which light is diffuse.
        """
        return np.pad([error.power_sd], (0, len(self.values) - 1))

    # Its light

    @abstractmethod
    def light(self, responses: Responses) -> SourceLight: ...

    @abstractmethod
    def load_nw(self, body: Body, within: Mesh | None = None) -> Floats:
        """(N,): its power at each node. If it is compact, it is kept `within` a submesh."""

    @abstractmethod
    def light_by_shift(self, responses: Responses) -> Floats:
        """(3, M): its readings' derivatives by a shift along x, y and z."""

    def light_by_layout(self, responses: Responses) -> Floats | float:
        """(S, M): its readings' derivatives by the layouts' weights, if it moves with an organ."""
        return 0.0

    @property
    def tumour(self) -> TiltedEllipsoid | None:
        """The volume in which it has optics of its own. The next three methods concern those."""
        return None

    def linearised(self, slopes: Floats | None) -> Self:
        """A copy that knows how its optics change its light as it moves and grows (4, M)."""
        return self

    def resized(self) -> Self:
        """A copy of another size, at which the surrogate's error is measured again."""
        return self

    def corrected(self, change: Floats) -> Self:
        """A copy whose log readings also differ by `change` (M,) at that other size."""
        return self

    # Its moves in the search

    @classmethod
    @abstractmethod
    def candidates(cls, responses: Responses) -> Floats:
        """(K, M): the readings of 1 nW from each source with which a new one may start."""

    @classmethod
    @abstractmethod
    def available(cls, experiment: Experiment, present: Emitters, tried: Emitters) -> Flags:
        """(K,): the candidates that may join those `present`, and differ from those `tried`."""

    @classmethod
    @abstractmethod
    def start(cls, experiment: Experiment, candidate: int, power_nw: float) -> Self: ...

    def replacements(self, space: SearchSpace) -> Iterator[Emitters]:
        """The sets of sources that might explain its light better, such as its two halves."""
        yield from ()

    def joined(self, other: "Emitter") -> Self | None:
        """This source with the `other` as a part of it, if that could be."""
        return None

    @classmethod
    def mergers(cls, experiment: Experiment, present: Emitters) -> Iterator[Emitters]:
        """The sets in which one source of this kind stands for some of those `present`."""
        yield from ()

    def confined(self, space: SearchSpace) -> Self:
        """The nearest source in the permissible region."""
        return self

    # Its summary

    @abstractmethod
    def summary(self, experiment: Experiment, draws: Floats, offsets_mm: Floats) -> Source:
        """The means and standard deviations of its posterior `draws` (D, V).

        `offsets_mm` (D, 3) move it and the skin above it together, so they leave its depth alone.
        """

    @abstractmethod
    def tissue_shares(self, mesh: Mesh, draws: Floats) -> Floats:
        """(D, labels): the fraction of its power in each tissue, in each draw."""

    def cell_shares(self, territory: Territory, mesh: Mesh, draws: Floats) -> Floats:
        """(D, J): the fraction of its power in each cell of a territory, in each draw."""
        cells = territory.volumes_mm3 / territory.volumes_mm3.sum()
        if self.is_compact:
            cells = np.eye(len(cells))[territory.nearest(self.centre_mm[None])[0]]
        return np.outer(self.tissue_shares(mesh, draws) @ territory.hosts, cells)

    def outlines_mm(self, draws: Floats) -> Floats | None:
        """(D, Q, 3): points on its surface in each draw, if a target is to hold it."""
        return None

    @property
    @abstractmethod
    def place(self) -> str:
        """Words that follow its power in a message, such as "throughout liver"."""

    def __str__(self) -> str:
        return f"the source {self.place}"


@dataclass(frozen=True, eq=False)
class SourceDerivatives:
    """The `slopes` (V, M) of the logarithm of the total readings, by one source's values.

    Model errors along these directions cannot be told from a change of the source.
    """

    emitter: Emitter
    depth_mm: float
    slopes: Floats


def light_of(emitter: Emitter, responses: Responses) -> SourceLight:
    """Its `light`, computed only once. Most trials begin with sources that a fit ended on."""
    lights = cached(responses, "lights", None, WeakKeyDictionary[Emitter, SourceLight])
    if (light := lights.get(emitter)) is None:
        light = lights[emitter] = emitter.light(responses)
    return light


def source_derivatives(emitters: Emitters, responses: Responses) -> list[SourceDerivatives]:
    lights = [light_of(each, responses) for each in emitters]
    total = np.sum([each.readings for each in lights], axis=0)
    total += 1e-5 * total.max()
    pairs = zip(emitters, lights, strict=True)
    return [SourceDerivatives(it, own.depth_mm, own.derivatives / total) for it, own in pairs]


def total_light(emitters: Emitters, responses: Responses) -> Floats:
    """(M,): the readings of all the sources together."""
    return np.asarray(np.sum([light_of(it, responses).readings for it in emitters], axis=0))


def spans_of(emitters: Emitters) -> list[slice]:
    """The slice that each source's values occupy in the vector of all the parameters."""
    ends = np.cumsum([len(each.values) for each in emitters], dtype=int).tolist()
    return [slice(end - len(it.values), end) for it, end in zip(emitters, ends, strict=True)]


def moved(emitters: Emitters, step: Floats) -> Emitters:
    pairs = zip(emitters, spans_of(emitters), strict=True)
    return tuple(replace(each, values=each.values + step[span]) for each, span in pairs)


def compact_of(emitters: Emitters) -> Emitters:
    return tuple(each for each in emitters if each.is_compact)


def tumours_of(emitters: Emitters) -> list[TiltedEllipsoid]:
    return [each.tumour for each in emitters if each.tumour]
