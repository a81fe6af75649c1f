"""What a reconstruction or a replay returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bltomo.visit import UNNAMED, Visit
from reconstruction import Reconstruction, Source


@dataclass(frozen=True, eq=False)
class Result:
    """The contents of `directory`'s result.json, and the arrays behind them."""

    directory: Path
    warnings: tuple[str, ...]
    reconstruction: Reconstruction = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    corrections: Mapping[str, Any] = field(repr=False)
    inputs_sha256: Mapping[str, str] = field(repr=False)
    timings_s: Mapping[str, float] = field(repr=False)
    visit: Visit = UNNAMED
    mean_wavelength_nm: float | None = None

    @property
    def sources(self) -> tuple[Source, ...]:
        """Strongest first."""
        return self.reconstruction.sources

    @property
    def total_power_nw(self) -> float:
        return float(sum(source.power_nw for source in self.sources))

    @property
    def method(self) -> str:
        return self.reconstruction.method

    @property
    def model(self) -> str:
        return self.reconstruction.model
