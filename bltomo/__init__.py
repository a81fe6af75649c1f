"""Multispectral bioluminescence tomography, from shutter to source map.

Each command is a function here. They take paths, and refuse bad input with `InputError`.
"""

from acquisition import HardwareError, Operator
from bltomo.errors import InputError
from bltomo.result import Result
from bltomo.version import __version__
from bltomo.workflows.calibrate import calibrate
from bltomo.workflows.check import check
from bltomo.workflows.compare import compare
from bltomo.workflows.demo import demo
from bltomo.workflows.init import init
from bltomo.workflows.preview import preview
from bltomo.workflows.reconstruct import reconstruct
from bltomo.workflows.replay import replay
from bltomo.workflows.scan import dry_run, scan
from bltomo.workflows.simulate import simulate
from bltomo.workflows.target import target
from reconstruction import GlowingBall

__all__ = [
    "GlowingBall",
    "HardwareError",
    "InputError",
    "Operator",
    "Result",
    "__version__",
    "calibrate",
    "check",
    "compare",
    "demo",
    "dry_run",
    "init",
    "preview",
    "reconstruct",
    "replay",
    "scan",
    "simulate",
    "target",
]
