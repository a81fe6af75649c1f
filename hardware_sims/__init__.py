"""A simulated camera, filter wheel, stage and integrating sphere, and phantoms to image."""

from hardware_sims.rig import SimulatedRig

__all__ = ["SimulatedRig"]
