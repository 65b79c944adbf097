"""A window that shows one frame at a time."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyvista as pv

from pvtumour.mesh.organ.images import Image, VoxelImage
from pvtumour.plotting.camera import principal_axes
from pvtumour.plotting.labels import fields_of, units_of
from pvtumour.plotting.ranges import Ranges
from pvtumour.plotting.views import Alone, Graph, SideBySide, View
from pvtumour.plotting.volumes import InBox, InOrgan, OnScan


class Scene:
    """The view that suits the mesh, with the time in a corner."""

    def __init__(
        self,
        first: pv.UnstructuredGrid,
        scans: Mapping[str, Image],
        ranges: Ranges,
        window_size: Sequence[int] | None,
        off_screen: bool | None,
    ) -> None:
        kind, extras = _view_for(first, scans)
        theme = pv.themes.DocumentTheme()
        theme.allow_empty_mesh = True  # there may be no tumour
        theme.jupyter_backend = pv.global_theme.jupyter_backend
        self.plotter = pv.Plotter(
            shape=(1, len(kind.panels)),
            border=False,
            window_size=list(window_size or kind.window_size),
            notebook=False if off_screen else None,  # or a notebook would show what we also return
            off_screen=off_screen,
            theme=theme,
            title="pvtumour",
        )
        for renderer, place in zip(self.plotter.renderers, kind.panels, strict=True):
            renderer.viewport = place
        self._view = kind(self.plotter, _essentials(first), ranges, *extras)
        self.plotter.subplot(0, 0)
        self._time_unit = units_of(first).time
        self._clock = self._view.label("", 0.04, 0.935)

    def show(self, frame: pv.UnstructuredGrid, decimals: int) -> None:
        self._view.show(_essentials(frame))
        self._clock.input = f"t = {frame.field_data['TimeValue'][0]:.{decimals}f} {self._time_unit}".rstrip()

    def pixels(self) -> np.ndarray:
        for renderer in self.plotter.renderers:
            renderer.reset_camera_clipping_range()
        self.plotter.render()
        return self.plotter.screenshot()


def _view_for(frame: pv.UnstructuredGrid, images: Mapping[str, Image]) -> tuple[type[View], list[VoxelImage]]:
    """The kind of view, and the scan if it shows one: the first with grey values, or else the first mask."""
    dimension = frame.max_cell_dimensionality
    if dimension < 3:
        if principal_axes(frame.points)[0] == dimension == 1:
            return Graph, []
        return SideBySide if len(fields_of(frame)) > 1 else Alone, []
    if scans := [image for image in images.values() if isinstance(image, VoxelImage)]:
        return OnScan, [min(scans, key=lambda scan: scan.is_labels)]
    low, high = np.reshape(frame.bounds, (3, 2)).T
    to_walls = np.minimum(frame.points - low, high - frame.points)
    corners = np.count_nonzero((to_walls <= 1e-6 * (high - low)).all(axis=1))
    return InBox if corners >= 8 else InOrgan, []


def _essentials(frame: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """Without the user's own arrays, which every filter would carry along."""
    bare = pv.UnstructuredGrid()
    bare.copy_structure(frame)
    for name in fields_of(frame):
        bare.point_data[name] = frame.point_data[name]
    bare.field_data.update(frame.field_data)
    return bare
