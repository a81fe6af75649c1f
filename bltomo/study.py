"""A study file together with the mesh and optics that it names."""

from dataclasses import dataclass
from pathlib import Path

from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from bltomo.formats.mesh_file import read_mesh
from bltomo.formats.optics_table import parse_tissues
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import parse_settings
from processing.pose import Pose
from reconstruction.mesh import Mesh
from reconstruction.optics import Optics


@dataclass(frozen=True, eq=False)
class Study:
    """`source` is the file that it came from, and `text` is the study as it was typed."""

    source: Path
    text: str
    settings: StudyFile
    mesh: Mesh
    optics: Optics

    def pose(self) -> Pose:
        pose, camera = self.settings.pose, self.settings.camera
        looks_at_mm = pose.looks_at_mm or (camera.looks_at_mm if camera else None)
        if looks_at_mm is None:
            raise InputError(
                f"{self.source} has no looks_at_mm. Under [pose] or [camera], give the subject's "
                "point that lies on the stage's axis, level with the camera."
            )
        return Pose(looks_at_mm, pose.rotation_deg)


def read_study(path: Path, ledger: Ledger) -> Study:
    text = ledger.text(path)
    settings = parse_settings(text, path, StudyFile)
    mesh = read_mesh(path.parent / settings.subject.anatomy, ledger)
    optics_path = path.parent / settings.subject.optics
    optics = settings.subject.optics_of(parse_tissues(ledger.text(optics_path), optics_path))
    with blame(optics_path):
        optics.require(mesh.labels, settings.used_bands)
    return Study(path, text, settings, mesh, optics)
