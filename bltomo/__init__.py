"""Multispectral bioluminescence tomography, from shutter to source map.

Each command is a function here. These functions take paths, and refuse bad input with `InputError`.
For data that are already in arrays, see the packages `calibration`, `processing` and
`reconstruction`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bltomo.version import __version__ as __version__

if TYPE_CHECKING:
    from acquisition import HardwareError as HardwareError
    from acquisition import Operator as Operator
    from bltomo.cohort import Cohort as Cohort
    from bltomo.console.server import serve_console as serve_console
    from bltomo.errors import InputError as InputError
    from bltomo.results.live_estimate import LiveEstimate as LiveEstimate
    from bltomo.results.result import Result as Result
    from bltomo.rig.registry import register_driver as register_driver
    from bltomo.rig.standby import keeping_cold as keeping_cold
    from bltomo.warning_codes import code_of as code_of
    from bltomo.workflows.acquiring.accept import accept as accept
    from bltomo.workflows.acquiring.calibrate import calibrate as calibrate
    from bltomo.workflows.acquiring.check import check as check
    from bltomo.workflows.acquiring.preview import preview as preview
    from bltomo.workflows.acquiring.scan import dry_run as dry_run
    from bltomo.workflows.acquiring.scan import scan as scan
    from bltomo.workflows.acquiring.target import target as target
    from bltomo.workflows.acquiring.verify import verify as verify
    from bltomo.workflows.anatomy.mesh import mesh as mesh
    from bltomo.workflows.anatomy.segment import segment as segment
    from bltomo.workflows.inspect import inspect as inspect
    from bltomo.workflows.planar.export import export as export
    from bltomo.workflows.planar.flux import flux as flux
    from bltomo.workflows.planar.ivis import read_ivis as read_ivis
    from bltomo.workflows.planar.spectrum import spectrum as spectrum
    from bltomo.workflows.reconstructing.compare import compare as compare
    from bltomo.workflows.reconstructing.reconstruct import reconstruct as reconstruct
    from bltomo.workflows.reconstructing.replay import replay as replay
    from bltomo.workflows.reconstructing.simulate import simulate as simulate
    from bltomo.workflows.starting.demo import demo as demo
    from bltomo.workflows.starting.init import init as init
    from reconstruction import GlowingBall as GlowingBall

_HOMES = {
    "Cohort": "bltomo.cohort",
    "GlowingBall": "reconstruction",
    "HardwareError": "acquisition",
    "InputError": "bltomo.errors",
    "LiveEstimate": "bltomo.results.live_estimate",
    "Operator": "acquisition",
    "Result": "bltomo.results.result",
    "accept": "bltomo.workflows.acquiring.accept",
    "calibrate": "bltomo.workflows.acquiring.calibrate",
    "check": "bltomo.workflows.acquiring.check",
    "code_of": "bltomo.warning_codes",
    "compare": "bltomo.workflows.reconstructing.compare",
    "demo": "bltomo.workflows.starting.demo",
    "dry_run": "bltomo.workflows.acquiring.scan",
    "export": "bltomo.workflows.planar.export",
    "flux": "bltomo.workflows.planar.flux",
    "init": "bltomo.workflows.starting.init",
    "inspect": "bltomo.workflows.inspect",
    "keeping_cold": "bltomo.rig.standby",
    "mesh": "bltomo.workflows.anatomy.mesh",
    "preview": "bltomo.workflows.acquiring.preview",
    "read_ivis": "bltomo.workflows.planar.ivis",
    "reconstruct": "bltomo.workflows.reconstructing.reconstruct",
    "register_driver": "bltomo.rig.registry",
    "replay": "bltomo.workflows.reconstructing.replay",
    "scan": "bltomo.workflows.acquiring.scan",
    "segment": "bltomo.workflows.anatomy.segment",
    "serve_console": "bltomo.console.server",
    "simulate": "bltomo.workflows.reconstructing.simulate",
    "spectrum": "bltomo.workflows.planar.spectrum",
    "target": "bltomo.workflows.acquiring.target",
    "verify": "bltomo.workflows.acquiring.verify",
}
__all__ = sorted([*_HOMES, "__version__"])


def __getattr__(name: str) -> object:
    """Each name is loaded when first used, so that one command does not wait for them all."""
    if name not in __all__:
        raise AttributeError(f"module 'bltomo' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
