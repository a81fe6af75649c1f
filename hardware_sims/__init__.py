"""A simulated camera, filter wheel, stage and integrating sphere, and phantoms to look at."""

__all__: list[str] = []
