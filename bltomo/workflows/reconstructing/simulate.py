"""Predict the light that known sources send through the surface of a study's subject."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from bltomo.errors import InputError, blame
from bltomo.formats.exitance_table import format_exitance
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike, prepare_folder, refuse_existing, writing_to
from bltomo.staging import staged_file
from bltomo.study import read_study
from bltomo.version import __version__
from bltomo.workflows.reconstructing.choices import known_name
from reconstruction import GlowingBall, screening
from reconstruction.light_models.prediction import (
    FORWARD_MODEL_NAMES,
    MONTE_CARLO,
    PHOTONS,
    predict,
)
from reconstruction.types import Floats, Progress, no_progress


@dataclass(frozen=True)
class Simulation:
    """The table that `simulate` wrote.

    Attributes
    ----------
    file
        The CSV table of exitance.
    model
        The light model that was used.
    escaped_share
        For each band, the fraction of the light emitted in that band that leaves the body.
    warnings
        Warnings about the study and its optics.
    """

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
    photons: float | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> Simulation:
    """Predict the exitance that known sources produce on the surface of a study's subject.

    The prediction has no camera noise. It is made on the study's own mesh, so reconstructing it
    with the same study looks more accurate than real data would be (an "inverse crime").

    Parameters
    ----------
    study
        The study file, which gives the anatomy, the optics and the bands.
    out
        The CSV table to write. It has a row for the centre of each surface triangle, with `x_mm`,
        `y_mm`, `z_mm` and a column of nW/mm² for each band, and can serve as a study's `exitance`.
        The sources and settings are recorded beside it, under the same name with `.json` added. An
        existing table is replaced only if this function wrote it and it is unchanged.
    sources
        The sources, as a list of `GlowingBall`. Each power is over the whole spectrum.
    model
        The light model: `"sp3"`, `"diffusion"` or `"monte-carlo"`.
    photons
        For `"monte-carlo"` only: how many photon packets to launch for each source and band. The
        default is 300,000.
    seed
        For `"monte-carlo"` only: the random seed. The default is 0.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Simulation
        It has the `file` that was written, the `model`, a tuple of `warnings`, and `escaped_share`:
        for each band, the fraction of the light emitted in that band that leaves the body.

    Raises
    ------
    InputError
        If the study is wrong, a source is outside the body, no source has any power, or `out` may
        not be replaced.
    """
    model, path, ledger = known_name("model", model, FORWARD_MODEL_NAMES), Path(out), Ledger()
    if model != MONTE_CARLO and (photons, seed) != (None, None):
        raise InputError(f"Photons and a seed are for the model {MONTE_CARLO}, not {model}.")
    if photons is not None and not float(photons).is_integer():
        raise InputError(f"The number of photons, {photons:g}, is not a whole number.")
    if isinstance(sources, GlowingBall) or not all(isinstance(s, GlowingBall) for s in sources):
        raise InputError("The sources must be a list of bltomo.GlowingBall.")
    if not sum(ball.power_nw for ball in sources):
        raise InputError("There is no light to simulate. Give a source with a power above zero.")
    loaded = read_study(Path(study), ledger)
    _require_safe_to_write(path)

    spectrum = {band: loaded.settings.spectrum[band] for band in loaded.settings.used_bands}
    options = {"photons": PHOTONS if photons is None else int(photons), "seed": seed or 0}
    with blame(study):
        bands = predict(
            loaded.mesh, loaded.optics, spectrum, sources, model=model, progress=progress, **options
        )
    table = format_exitance({band: each.light for band, each in bands.items()}).encode()
    provenance = {
        "bltomo_version": __version__,
        "model": model,
        **(options if model == MONTE_CARLO else {}),
        "sources": [asdict(ball) for ball in sources],
        "inputs_sha256": ledger.checksums,
        "table_sha256": hashlib.sha256(table).hexdigest(),
    }
    with staged_file(path) as draft:
        _provenance_path(draft).write_text(
            json.dumps(provenance, indent=2, default=_plain) + "\n", "utf-8"
        )
        draft.write_bytes(table)
    for band in bands if model != MONTE_CARLO else ():
        ledger.warnings += screening.optics_warnings(loaded.mesh, loaded.optics, band)
    shares = {band: each.escaped_share for band, each in bands.items()}
    return Simulation(path, model, shares, tuple(ledger.warnings))


def _plain(numbers: Floats) -> object:
    return numbers.tolist()


def _provenance_path(table: Path) -> Path:
    return table.with_name(f"{table.name}.json")


def _require_safe_to_write(path: Path) -> None:
    """Refuse to replace any file but an unchanged table that `simulate` wrote."""
    if path.suffix.casefold() != ".csv" or path.is_dir():
        raise InputError(
            f"{path} is not the name of a .csv file. The exitance is written as a CSV table."
        )
    provenance = _provenance_path(path)
    with writing_to(path):
        table, note = (each.read_bytes() if each.exists() else b"" for each in (path, provenance))
    if table and hashlib.sha256(table).hexdigest().encode() not in note:
        raise InputError(
            f"{path} exists and is not a table from simulate, so it is never overwritten. Choose "
            "another name."
        )
    if note and b'"table_sha256"' not in note:
        refuse_existing(provenance)
    prepare_folder(path.parent)
