"""Turn frames into radiance, and radiance into exitance on the subject's surface."""

from processing.arrays import MappedLight, map_frames, to_radiance
from processing.types import ProcessingError

__all__ = ["MappedLight", "ProcessingError", "map_frames", "to_radiance"]
