"""Carry calibrated images onto the triangles of the subject's surface."""

import numpy as np

from processing.types import Image
from processing.view import View
from reconstruction.fresnel import emission_factor
from reconstruction.measurement import SurfaceLight
from reconstruction.surface import Surface


class SurfaceMap:
    """Gathers one band's views, weighting each by the inverse of its variance.

    A triangle's value is placed at the centroid of the pixels that gave it, so a triangle that is
    partly hidden or masked is not biased.
    """

    def __init__(self, surface: Surface, refractive_index: float) -> None:
        self._refractive_index = refractive_index
        self._precision = np.zeros(len(surface.triangles))
        self._weighted = np.zeros((4, len(surface.triangles)))  # exitance, then x, y and z

    def add(self, image: Image, view: View) -> None:
        usable = image.usable.flat[view.pixel]
        pixel, triangle = view.pixel[usable], view.triangle[usable]
        seen, member, pixels = np.unique(triangle, return_inverse=True, return_counts=True)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.asarray(np.bincount(member, values) / pixels)

        emission = emission_factor(view.cos_view[seen], self._refractive_index)
        exitance = mean(image.brightness_nw_per_mm2.flat[pixel]) / emission
        precision = pixels * emission**2 / mean(image.variance.flat[pixel])
        centroid_mm = [mean(coordinate) for coordinate in view.points_mm[usable].T]
        self._precision[seen] += precision
        self._weighted[:, seen] += precision * np.array([exitance, *centroid_mm])

    def light(self) -> SurfaceLight:
        """One point for each triangle that some view saw."""
        seen = self._precision > 0
        means = self._weighted[:, seen] / self._precision[seen]
        return SurfaceLight(means[1:].T, means[0], 1 / self._precision[seen])
