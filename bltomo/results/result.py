"""What a reconstruction or a replay returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bltomo.results.verdict import Verdict, verdict_on
from bltomo.visit import UNNAMED, Visit
from reconstruction import Reconstruction, Source


@dataclass(frozen=True, eq=False)
class Result:
    """The reconstruction of one measurement: the content of `result.json`, and the arrays too.

    Attributes
    ----------
    directory
        The folder that holds the result files.
    warnings
        Every warning from reading, processing and reconstructing, as a sentence. `code_of` gives
        each one's stable code.
    reconstruction
        The full `reconstruction.Reconstruction`, with the mesh, the source density at its nodes,
        each organ's power, and each band's measured and predicted exitance.
    settings
        The study's settings as they were used, as nested dictionaries with the keys of the study
        file.
    corrections
        The corrections that were applied, if any: `"pose"` or `"atlas"`, fitted to the photographs,
        `"slips"` and `"pigment"`, the motion between views and the dark skin that those showed,
        `"decay"`, the change that repeated frames showed, and `"kinetics"`, the rise and fall of an
        animal's light.
    inputs_sha256
        The SHA-256 checksum of each input file, by its path.
    timings_s
        The seconds that each step took, by the step's name.
    visit
        Who was imaged, and when: its `subject`, `group`, `day` of the experiment, and `recorded_s`,
        the Unix time of the recording. Each is `None` if it is not known.
    mean_wavelength_nm
        The wavelength at which power was converted to photons/s, or `None` if it is not known.
    spectrum_is_modelled
        Whether the source's spectrum was a model, such as `"firefly"`, instead of a measurement.
    tissue_names
        The name of each of the mesh's labels.
    """

    directory: Path
    warnings: tuple[str, ...]
    reconstruction: Reconstruction = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    corrections: Mapping[str, Any] = field(repr=False)
    inputs_sha256: Mapping[str, str] = field(repr=False)
    timings_s: Mapping[str, float] = field(repr=False)
    visit: Visit = UNNAMED
    mean_wavelength_nm: float | None = None
    spectrum_is_modelled: bool = False
    tissue_names: Mapping[int, str] = field(default_factory=dict, repr=False)

    @property
    def sources(self) -> tuple[Source, ...]:
        """The sources that were found, as `reconstruction.Source`, strongest first."""
        return self.reconstruction.sources

    @property
    def total_power_nw(self) -> float:
        """The summed power of the sources over the whole spectrum, in nW."""
        return float(sum(source.power_nw for source in self.sources))

    @property
    def verdict(self) -> Verdict:
        """Its `advice` is `"quote"`, `"caution"` or `"do-not-quote"`, and a `sentence` says why."""
        return verdict_on(self.warnings, self.settings, self.reconstruction.explains_the_light)

    @property
    def method(self) -> str:
        """The name of the reconstruction method, such as `"sources"`."""
        return self.reconstruction.method

    @property
    def model(self) -> str:
        """The light model that was used: `"diffusion"` or `"sp3"`."""
        return self.reconstruction.model
