"""What a frame says of its own model: the fields to draw, the tumour's edge, and the units."""

from typing import NamedTuple

import pyvista as pv

from pvtumour.mesh.intake.world import World

DRAWN = "u", "dead", "n"  # the tumour, and beside it the first of the others that the model has


class Units(NamedTuple):
    """Each is "" for a dimensionless model, or if the mesh names none."""

    time: str = ""
    volume: str = ""


def fields_of(frame: pv.DataSet) -> list[str]:
    if "u" not in frame.point_data:
        raise ValueError("Pictures show the field u, and this model has none. Draw at(time) yourself.")
    own = DRAWN if _counts_days(frame) else ("u", "n")  # any other array is the input's
    return [name for name in own if name in frame.point_data][:2]


def tumour_level(frame: pv.DataSet) -> float:
    """The u at the tumour's edge."""
    return float(frame.field_data["detection_level"][0]) if _counts_days(frame) else 0.5


def units_of(frame: pv.UnstructuredGrid) -> Units:
    length = (World.of(frame).unit or "").replace("um", "µm")
    power = ("", "²", "³")[frame.max_cell_dimensionality - 1]
    return Units("days" if _counts_days(frame) else "", length and length + power)


def _counts_days(frame: pv.DataSet) -> bool:
    """Only the models with units record this level."""
    return "detection_level" in frame.field_data
