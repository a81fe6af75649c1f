"""Write a rig and a study to start from."""

from pathlib import Path

from bltomo.errors import InputError, suggestion
from bltomo.formats.anatomy.vtu import write_mesh
from bltomo.formats.optics_table import format_tissues
from bltomo.workflows.outputs import PathLike, require_new, writing_to
from hardware_sims.phantoms import PHANTOMS

_MESH_SIZE_MM = 1.5  # about as many nodes as Liu et al. used
# Long enough for thousands of counts, and short enough not to saturate.
_EXPOSURES_S = {"cylinder": (120, 60, 60), "cube": (4, 4, 15), "thorax": (20,)}


def init(directory: PathLike, *, phantom: str = "cylinder") -> Path:
    """Write `rig.toml`, `study.toml` and the phantom's mesh and optics. They run as they are."""
    import jinja2

    if phantom not in PHANTOMS:
        raise InputError(f"There is no phantom {phantom}. {suggestion(phantom, PHANTOMS)}")
    folder, chosen = Path(directory), PHANTOMS[phantom]
    require_new(*(folder / n for n in ("rig.toml", "study.toml", "anatomy.vtu", "optics.csv")))

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bltomo"), keep_trailing_newline=True, trim_blocks=True
    )
    exposures_s = dict(zip(chosen.spectrum, _EXPOSURES_S[phantom], strict=True))
    with writing_to(folder):
        for name in "rig.toml", "study.toml":
            template = templates.get_template(f"{name}.jinja")
            text = template.render(name=phantom, phantom=chosen, exposures_s=exposures_s)
            (folder / name).write_text(text, encoding="utf-8")
        write_mesh(folder / "anatomy.vtu", chosen.mesh(_MESH_SIZE_MM))
        (folder / "optics.csv").write_text(format_tissues(chosen.optics.tissues), encoding="utf-8")
    return folder
