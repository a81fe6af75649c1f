"""Write a rig and a study to start from."""

from pathlib import Path

from bltomo.errors import InputError, suggestion
from bltomo.formats.anatomy.vtu import write_mesh
from bltomo.formats.optics_table import format_tissues
from bltomo.outputs import PathLike, require_new
from bltomo.staging import staged_file
from hardware_sims.mouse import MOUSE, SPECTRUM, TUMOUR
from hardware_sims.phantoms import PHANTOMS

_MESH_SIZE_MM = 1.5  # about as many nodes as Liu et al. used
# Long enough for thousands of counts, and short enough not to saturate.
_EXPOSURES_S = {
    "cylinder": (120, 60, 60),
    "cube": (4, 4, 15),
    "thorax": (20,),
    MOUSE: (),  # its scan chooses them
}


def init(directory: PathLike, *, phantom: str = "cylinder") -> Path:
    """Write a commented `rig.toml` and `study.toml` that run unchanged on the simulated rig.

    A phantom also gets its mesh, `anatomy.vtu`, and its optical properties, `optics.csv`. The mouse
    needs neither, because it uses the built-in atlas and tissue library.

    Parameters
    ----------
    directory
        The folder to write into. It is created if necessary.
    phantom
        The simulated subject: `"cylinder"`, `"cube"`, `"thorax"` or `"mouse"`.

    Returns
    -------
    Path
        The folder.

    Raises
    ------
    InputError
        If the phantom is unknown, or one of the files exists already.
    """
    import jinja2

    if phantom not in _EXPOSURES_S:
        raise InputError(f"There is no phantom {phantom}. {suggestion(phantom, _EXPOSURES_S)}")
    folder, chosen = Path(directory), PHANTOMS.get(phantom)
    names = ["rig.toml", "study.toml", *["anatomy.vtu", "optics.csv"] * bool(chosen)]
    require_new(*(folder / name for name in names))

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bltomo"), keep_trailing_newline=True, trim_blocks=True
    )
    spectrum, sources = (chosen.spectrum, chosen.sources) if chosen else (SPECTRUM, (TUMOUR,))
    exposures_s = dict(zip(spectrum, _EXPOSURES_S[phantom], strict=bool(chosen)))
    with staged_file(folder / names[0], is_new=True) as draft:
        for name in names[:2]:
            text = templates.get_template(f"{name}.jinja").render(
                name=phantom,
                phantom=chosen,
                spectrum=spectrum,
                sources=sources,
                exposures_s=exposures_s,
            )
            draft.with_name(name).write_text(text, encoding="utf-8")
        if chosen:
            write_mesh(draft.with_name("anatomy.vtu"), chosen.mesh(_MESH_SIZE_MM))
            draft.with_name("optics.csv").write_text(format_tissues(chosen.optics.tissues), "utf-8")
    return folder
