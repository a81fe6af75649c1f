"""Predict the light that known sources send through the surface of a study's subject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bltomo.errors import InputError, blame
from bltomo.formats.exitance_table import format_exitance
from bltomo.formats.ledger import Ledger
from bltomo.study import Study, read_study
from bltomo.workflows.choices import known_name
from bltomo.workflows.outputs import PathLike, prepare_folder, writing_to
from reconstruction import GlowingBall, screening
from reconstruction.prediction import FORWARD_MODEL_NAMES, MONTE_CARLO, PHOTONS, predict
from reconstruction.types import Progress, no_progress


@dataclass(frozen=True)
class Simulation:
    """`escaped_share` is how much of all the sources' light leaves the body, in each band."""

    file: Path
    model: str
    escaped_share: Mapping[str, float]
    warnings: tuple[str, ...]


def simulate(
    study: PathLike,
    out: PathLike,
    *,
    sources: Sequence[GlowingBall],
    model: str = "sp3",
    photons: int | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> Simulation:
    """Write the exitance of `sources` to the table `out`, with a row for each surface triangle.

    `photons`, for each source and band, and `seed` are for the model "monte-carlo".
    """
    model, path, ledger = known_name("model", model, FORWARD_MODEL_NAMES), Path(out), Ledger()
    if model != MONTE_CARLO and (photons, seed) != (None, None):
        raise InputError(f"Photons and a seed are for the model {MONTE_CARLO}, not {model}.")
    if not sum(ball.power_nw for ball in sources):
        raise InputError("There is no light to simulate. Give a source with a power above zero.")
    loaded = read_study(Path(study), ledger)
    _require_room(path, loaded)

    spectrum = {band: loaded.settings.spectrum[band] for band in loaded.settings.used_bands}
    with blame(study):
        bands = predict(
            loaded.mesh,
            loaded.optics,
            spectrum,
            sources,
            model=model,
            photons=PHOTONS if photons is None else photons,
            seed=seed or 0,
            progress=progress,
        )
    with writing_to(path):
        table = format_exitance({band: each.light for band, each in bands.items()})
        path.write_text(table, encoding="utf-8", newline="")
    for band in bands if model != MONTE_CARLO else ():
        ledger.warnings += screening.doubts_about_optics(loaded.mesh, loaded.optics, band)
    shares = {band: each.escaped_share for band, each in bands.items()}
    return Simulation(path, model, shares, tuple(ledger.warnings))


def _require_room(path: Path, study: Study) -> None:
    if path.suffix.casefold() != ".csv" or path.is_dir():
        raise InputError(f"{path} is not the name of a .csv file. The exitance is a table.")
    given = study.settings.measurement
    for name in study.settings.subject.optics, given and (given.exitance or given.images):
        named = study.source.parent / (name or "")
        if path.exists() and named.exists() and path.samefile(named):
            raise InputError(
                f"{path} is an input of {study.source}, and is never overwritten. Choose another "
                "name or, if it holds nothing that you need, delete it."
            )
    prepare_folder(path.parent)
