"""Slices through a CT, with and without its labels."""

from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from scipy import ndimage

from bltomo.report.drawing import colours_by_label, house_style, new_figure
from reconstruction.anatomy.atlas.orientation import labels_like
from reconstruction.anatomy.ct.segmentation import Segmentation
from reconstruction.anatomy.mouse.dimensions import LABELS
from reconstruction.geometry.voxels import AIR, Grid
from reconstruction.optics.tissue_library import library_name

_PIXELS = 500
_MARGIN_MM, _SLENDER = 3.0, 1.6


def label_colours(found: Segmentation) -> dict[int, tuple[float, float, float]]:
    """An organ of the built-in mouse has the same colour in every CT, and with every atlas."""
    own = {
        label: LABELS.get(library_name(name) or "", len(LABELS) + label)
        for label, name in found.names.items()
    }
    colours = colours_by_label(dict.fromkeys([*LABELS.values(), *own.values()], 1.0))
    return {label: to_rgb(colours[each]) for label, each in own.items()}


def draw_segmentation(values: np.ndarray, grid: Grid, found: Segmentation, path: Path) -> None:
    """Draw slices along the CT's own axes, through the lungs or else the brain."""
    volume, colours = found.volume, label_colours(found)
    centres_mm = dict(zip(volume.volumes_mm3, volume.centres_mm(), strict=True))
    through = [*labels_like("lung", found.names), *labels_like("brain", found.names), *centres_mm]
    centre = volume.grid.to_indices(centres_mm[through[0]])
    palette = np.zeros((max(colours) + 1, 4))
    palette[list(colours)] = [(*colour, 0.75) for colour in colours.values()]
    extents_mm = volume.grid.voxel_mm * volume.grid.shape + 2 * _MARGIN_MM
    # In each slice the longer side stands upright.
    planes = [sorted({0, 1, 2} - {axis}, key=lambda it: -extents_mm[it]) for axis in range(3)]
    with house_style():
        figure, widths = new_figure(7.0), [extents_mm[across] for _, across in planes]
        if extents_mm.max() > _SLENDER * np.median(extents_mm):
            cells = figure.subplots(1, 6, width_ratios=np.repeat(widths, 2).tolist()).reshape(3, 2)
        else:
            cells = figure.subplots(2, 3, width_ratios=widths).T
        for (bare, labelled), plane in zip(cells, planes, strict=True):
            along_mm = [
                np.arange(0, extents_mm[it], extents_mm.max() / _PIXELS) - _MARGIN_MM
                for it in plane
            ]
            indices = np.tile(centre, (*map(len, along_mm), 1))
            indices[..., plane] = (
                np.stack(np.meshgrid(*along_mm, indexing="ij"), -1) / volume.grid.voxel_mm[plane]
            )
            points_mm = volume.grid.to_mm(indices.reshape(-1, 3))
            labels = volume.labels_at(points_mm).reshape(indices.shape[:2])
            grey = ndimage.map_coordinates(
                values, grid.to_indices(points_mm).T, np.float32, 1, cval=np.nan
            ).reshape(labels.shape)
            air, soft = np.nanpercentile(grey, 5), np.nanmedian(grey[labels != AIR])
            for axes in bare, labelled:
                axes.imshow(
                    grey, "gray", vmin=air, vmax=max(2 * soft - air, air + 1e-9), origin="lower"
                )
                axes.set_axis_off()
            labelled.imshow(palette[labels], origin="lower", interpolation="nearest")
        keys = [Patch(color=colour, label=found.names[label]) for label, colour in colours.items()]
        figure.legend(handles=keys, loc="outside lower center", ncols=7, frameon=False)
        figure.savefig(path, format="png", metadata={"Software": None})
