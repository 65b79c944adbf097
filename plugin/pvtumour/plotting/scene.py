"""A window that shows one frame at a time."""

from collections.abc import Sequence

import numpy as np
import pyvista as pv

from pvtumour.plotting.ranges import FIELDS, Ranges
from pvtumour.plotting.views import view_for


class Scene:
    """The view that suits the mesh, with the time in a corner."""

    def __init__(
        self,
        first: pv.UnstructuredGrid,
        ranges: Ranges,
        window_size: Sequence[int] | None,
        off_screen: bool | None,
    ) -> None:
        kind = view_for(first)
        theme = pv.themes.DocumentTheme()
        theme.allow_empty_mesh = True  # there may be no tumour
        theme.jupyter_backend = pv.global_theme.jupyter_backend
        self.plotter = pv.Plotter(
            shape=(1, kind.panels),
            border=False,
            window_size=list(window_size or kind.window_size),
            off_screen=off_screen,
            theme=theme,
            title="pvtumour",
        )
        self._view = kind(self.plotter, _essentials(first), ranges)
        self.plotter.subplot(0, 0)
        self._clock = self._view.label("", 0.04, 0.935)

    def show(self, frame: pv.UnstructuredGrid, decimals: int) -> None:
        self._view.show(_essentials(frame))
        self._clock.input = f"t = {frame.field_data['TimeValue'][0]:.{decimals}f}"

    def pixels(self) -> np.ndarray:
        for renderer in self.plotter.renderers:
            renderer.reset_camera_clipping_range()
        self.plotter.render()
        return self.plotter.screenshot()


def _essentials(frame: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """Without the user's own arrays, which every filter would carry along."""
    bare = pv.UnstructuredGrid()
    bare.copy_structure(frame)
    for name in FIELDS:
        bare.point_data[name] = frame.point_data[name]
    return bare
