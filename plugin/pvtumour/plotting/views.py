"""A way of showing u and n for each kind of mesh: set up once, then given frame after frame."""

from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.ticker import MaxNLocator

from pvtumour.plotting import NUTRIENT_COLOUR, TUMOUR_COLOUR
from pvtumour.plotting.camera import OBLIQUE, TUMOUR_LEVEL, facing_tumour, principal_axes, tumour_centre
from pvtumour.plotting.ranges import FIELDS, Ranges

TITLES = {"u": "tumour u", "n": "nutrient n"}
COLOUR_MAPS = {"u": "magma", "n": "viridis"}
_SHARP_ANGLE = 50
_LINEAR_CELLS = (pv.CellType.LINE, pv.CellType.TRIANGLE, pv.CellType.TETRA)


class View:
    """The panels of a plotter. The first frame fixes the camera."""

    panels = 1
    window_size = (800, 720)

    def __init__(self, plotter: pv.Plotter, first: pv.UnstructuredGrid, ranges: Ranges) -> None:
        self.plotter, self.ranges = plotter, ranges
        self.text_size = max(8, round(plotter.window_size[1] / self.window_size[1] * 18))

    def show(self, frame: pv.UnstructuredGrid) -> None:
        raise NotImplementedError

    def label(self, text: str, x: float, y: float) -> pv.Text:
        """Text at a place in the current panel, as fractions of its width and height."""
        actor = self.plotter.add_text(text, position=(x, y), viewport=True)
        actor.prop.font_size = self.text_size + 2
        return actor

    def _add_coloured(self, shape: pv.PolyData, name: str, **style: Any) -> None:
        bar = {
            "title": TITLES[name],
            "position_x": 0.15,
            "position_y": 0.025,
            "width": 0.7,
            "height": 0.07,
            "label_font_size": self.text_size - 2,
            "fmt": "%.6g",
        }
        low, high = self.ranges[name]
        actor = self.plotter.add_mesh(
            shape, scalars=name, cmap=COLOUR_MAPS[name], clim=(low, high), scalar_bar_args=bar, **style
        )
        actor.prop.interpolation = "phong"
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
        slack = 1e-9 * (high - low)
        legend = self.plotter.scalar_bars[TITLES[name]]
        legend.SetCustomLabels(
            pv.convert_array(ticks[(low - slack <= ticks) & (ticks <= high + slack)], deep=True)
        )
        legend.UseCustomLabelsOn()
        legend.SetTitle("")  # VTK's own would touch the numbers
        self.label(TITLES[name], 0.5, 0.1).prop.justification_horizontal = "center"

    def _look(self, points: np.ndarray, towards_viewer: np.ndarray, up: np.ndarray) -> None:
        """Fit the points between the time at the top and the colour bar at the bottom."""
        normal = towards_viewer / np.linalg.norm(towards_viewer)
        right = np.cross(up, normal)
        right /= np.linalg.norm(right)
        axes = np.array([right, np.cross(normal, right), normal])
        seen = points @ axes.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        width, height = self.plotter.window_size
        aspect = width / self.panels / height
        half_height = max((high - low)[1] / 0.76, (high - low)[0] / aspect / 0.92) / 2
        focus = (low + high) / 2 @ axes - 0.06 * half_height * axes[1]
        self.plotter.camera_position = [focus + 3 * np.linalg.norm(high - low) * normal, focus, axes[1]]
        self.plotter.camera.parallel_projection = True
        self.plotter.camera.parallel_scale = half_height


class Graph(View):
    """A straight line: u and n as curves over it."""

    window_size = (800, 480)

    def __init__(self, plotter: pv.Plotter, first: pv.UnstructuredGrid, ranges: Ranges) -> None:
        super().__init__(plotter, first, ranges)
        direction = principal_axes(first.points)[1][0]
        axis = int(np.abs(direction).argmax())
        self._direction = direction * np.sign(direction[axis])
        label = "xyz"[axis] if abs(direction[axis]) > 1 - 1e-9 else "position along the line"
        chart = pv.Chart2D(size=(0.96, 0.88), loc=(0.01, 0.02), x_label=label, y_label="")
        self._curves = {
            name: chart.line([0, 1], [0, 0], color=colour, width=3, label=TITLES[name])
            for name, colour in zip(FIELDS, (TUMOUR_COLOUR, NUTRIENT_COLOUR), strict=True)
        }
        along = first.points @ self._direction
        low, high = min(ends[0] for ends in ranges.values()), max(ends[1] for ends in ranges.values())
        chart.x_range = along.min(), along.max()
        chart.y_range = low - 0.05 * (high - low), high + 0.05 * (high - low)
        for scale in (chart.x_axis, chart.y_axis):
            scale.label_size, scale.tick_label_size = self.text_size, self.text_size - 2
        chart.border_style = None
        plotter.add_chart(chart)

    def show(self, frame: pv.UnstructuredGrid) -> None:
        lines = _surface(frame).triangulate(pass_lines=True)
        segments = lines.lines.reshape(-1, 3)[:, 1:]
        # A NaN after each segment lifts the pen, so that a gap in the mesh stays a gap.
        lifts = np.full((len(segments), 1), np.nan)
        along = np.hstack([(lines.points @ self._direction)[segments], lifts]).ravel()
        for name, curve in self._curves.items():
            curve.update(along, np.hstack([lines.point_data[name][segments], lifts]).ravel())


class SideBySide(View):
    """A curve or a surface, coloured by u on the left and by n on the right."""

    panels = 2
    window_size = (1000, 600)

    def __init__(self, plotter: pv.Plotter, first: pv.UnstructuredGrid, ranges: Ranges) -> None:
        super().__init__(plotter, first, ranges)
        span, axes = principal_axes(first.points)
        self._shaded = span == 3 and first.max_cell_dimensionality == 2
        self._shape = self._drawn(first)
        light = {"ambient": 0.45, "diffuse": 0.68} if self._shaded else {"lighting": False}
        for panel, name in enumerate(FIELDS):
            plotter.subplot(0, panel)
            self._add_coloured(self._shape, name, line_width=8, **light)
        plotter.link_views()
        if span < 3:
            facing = axes[2] * np.sign(axes[2] @ (0.01, -0.1, 1))
        else:
            facing = facing_tumour(self._shape) if self._shaded else OBLIQUE
        self._look(first.points, facing, np.eye(3)[1 if abs(facing[2]) > 0.7 * np.linalg.norm(facing) else 2])

    def _drawn(self, frame: pv.UnstructuredGrid) -> pv.PolyData:
        surface = _surface(frame)
        return _smooth(surface) if self._shaded else surface

    def show(self, frame: pv.UnstructuredGrid) -> None:
        self._shape.copy_from(self._drawn(frame), deep=False)


class Volume(View):
    """The tumour's surface inside the domain's outline, and a slice of the nutrient through it."""

    def __init__(self, plotter: pv.Plotter, first: pv.UnstructuredGrid, ranges: Ranges) -> None:
        super().__init__(plotter, first, ranges)
        self._find_boundary(first)
        # The plane goes through the tumour's centre, nudged off any layer of faces that it would meet twice.
        self._origin = tumour_centre(first)
        low, high = first.bounds[4:]
        self._origin[2] = np.clip(self._origin[2], low + 1e-3 * (high - low), high - 1e-3 * (high - low))
        self._slice, self._tumour = self._cut(first), pv.PolyData()
        self._add_coloured(self._slice, "n", lighting=False)
        actor = plotter.add_mesh(
            self._tumour, color=TUMOUR_COLOUR, ambient=0.25, specular=0.2, specular_power=20
        )
        actor.prop.interpolation = "phong"
        legend = self.label(f"tumour, where u > {TUMOUR_LEVEL}", 0.96, 0.935).prop
        legend.color, legend.justification_horizontal = TUMOUR_COLOUR, "right"
        self._look(self._boundary.points, OBLIQUE, np.array([0.0, 0.0, 1.0]))
        self._add_outline()

    def _add_outline(self) -> None:
        skin = self._boundary.copy()
        skin.clear_data()
        # Cells of either orientation give faces of either, and each change would count as an edge.
        skin = skin.compute_normals(cell_normals=False, consistent_normals=True)
        sharp = skin.extract_feature_edges(
            _SHARP_ANGLE, boundary_edges=False, non_manifold_edges=False, manifold_edges=False
        )
        self.plotter.add_mesh(_loops(sharp), color="dimgrey", line_width=1.5, lighting=False)
        glass = self.plotter.add_mesh(_smooth(skin), color="lightsteelblue", opacity=0.12)
        glass.prop.interpolation = "phong"

    def _find_boundary(self, frame: pv.UnstructuredGrid) -> None:
        self._points = frame.points
        numbered = frame.copy(deep=False)
        numbered.point_data["node"] = np.arange(frame.n_points)  # VTK's own are wrong for curved cells
        self._boundary = numbered.extract_surface(algorithm="dataset_surface", nonlinear_subdivision=1)

    def _cut(self, frame: pv.UnstructuredGrid) -> pv.PolyData:
        return frame.slice(normal="z", origin=self._origin)

    def show(self, frame: pv.UnstructuredGrid) -> None:
        self._slice.copy_from(self._cut(frame), deep=False)
        if not np.array_equal(frame.points, self._points):  # a run may have moved to other ranks
            self._find_boundary(frame)
        surface = frame.contour([TUMOUR_LEVEL], scalars="u", compute_scalars=False)
        self._boundary.point_data["u"] = frame.point_data["u"][self._boundary.point_data["node"]]
        if self._boundary.point_data["u"].max() > TUMOUR_LEVEL:  # close the tumour where it meets the wall
            wall = self._boundary.clip_scalar(scalars="u", value=TUMOUR_LEVEL, invert=False)
            surface = _smooth(wall).append_polydata(_smooth(surface))
        else:
            surface = _smooth(surface)
        self._tumour.copy_from(surface, deep=False)


def view_for(frame: pv.UnstructuredGrid) -> type[View]:
    dimension = frame.max_cell_dimensionality
    if dimension == 3:
        return Volume
    return Graph if principal_axes(frame.points)[0] == dimension == 1 else SideBySide


def _loops(edges: pv.PolyData) -> pv.PolyData:
    """Without lines that end somewhere: a box's edges do not, and the chance creases of an organ do."""
    ends = edges.lines.reshape(-1, 3)[:, 1:]
    while (loose := (np.bincount(ends.ravel())[ends] == 1).any(axis=1)).any():
        ends = ends[~loose]
    return pv.PolyData(edges.points, lines=np.insert(ends, 0, 2, axis=1)) if len(ends) else pv.PolyData()


def _surface(frame: pv.UnstructuredGrid) -> pv.PolyData:
    """Straight pieces, small enough that the field of a cell of degree 2 or 3 looks curved."""
    level = 1 if frame.celltypes[0] in _LINEAR_CELLS or frame.n_cells > 50_000 else 3
    return frame.extract_surface(algorithm="dataset_surface", nonlinear_subdivision=level)


def _smooth(surface: pv.PolyData) -> pv.PolyData:
    if surface.n_cells == 0:
        return surface
    return surface.compute_normals(cell_normals=False, split_vertices=True, feature_angle=_SHARP_ANGLE)
