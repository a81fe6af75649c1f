"""Turn frames into radiance, and radiance into exitance on the subject's surface."""

__all__: list[str] = []
