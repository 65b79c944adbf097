"""The images and arrays that a setting uses as tensors: they turn with the frame, and must be diffusions."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake import Domain
from pvtumour.mesh.organ.images import Image, MeshImage, VoxelImage
from pvtumour.mesh.tensors import NOISE, WIDTHS, defects, matrices, noted_array, turned, with_tensors
from pvtumour.settings import Settings
from pvtumour.settings.formula import TOKEN
from savfem.parallel.ranks import Ranks

_FEW = 0.1  # the share of the tensors whose fit may have failed altogether


def tensor_names(settings: Settings, stand_ins: dict[str, str]) -> dict[str, str]:
    """The names that may stand for tensors, each with the setting that uses it."""
    names: dict[str, str] = {}
    for setting, parameter in settings.model_class.parameters.items():
        text = stand_ins.get(setting, getattr(settings, setting))
        if parameter.takes_tensors and isinstance(text, str):
            words = [token["name"] for token in TOKEN.finditer(text) if token["name"]]
            names |= dict.fromkeys([text, *(word.strip("\"'") for word in words)], setting)
    return names


def input_with_tensors(dataset: vtkDataObject, names: Collection[str], settings: Settings) -> vtkDataObject:
    """The same, unless one of the `names` is its own array of tensors in a program's format."""
    name = noted_array(dataset)
    if name not in names or name in (settings.images or ()):
        return dataset
    try:
        return with_tensors(dataset, settings.tensor_format)
    except ValueError as error:
        raise ValueError(f"The input: {error}") from error


def check_first_holds_tensors(dataset: vtkDataObject, first: Image) -> None:
    """A file stands for its first array, and scalars come first. They must not hide its tensors."""
    if first.values.shape[1:] in WIDTHS or not dataset.IsA("vtkDataSet"):
        return
    for data in (dataset.GetPointData(), dataset.GetCellData()):
        for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
            if (array.GetNumberOfComponents(),) in WIDTHS:
                raise ValueError(
                    f"it has the tensors {array.GetName()}, but also other arrays or an inside. Give it as "
                    f"an image, say scan, and choose with a formula such as `scan_{array.GetName()}`."
                )


def turned_along(before: Image, after: Image) -> Image:
    """`after` is `before` in another frame. Any tensors turn as its grid or its mesh did."""
    if after is before or after.values.shape[1:] not in WIDTHS:
        return after
    if isinstance(before, VoxelImage) and isinstance(after, VoxelImage):
        axes = np.linalg.solve(before.voxels.steps, after.voxels.steps).T
    else:
        assert isinstance(before, MeshImage) and isinstance(after, MeshImage)
        is_mirrored = (before.mesh.points * after.mesh.points).sum(axis=0) < 0
        axes = np.diag(np.where(is_mirrored, -1.0, 1.0))
    return replace(after, values=turned(after.values, axes))


def refuse_indefinite(domain: Domain, names: dict[str, str], ranks: Ranks) -> None:
    """All ranks must call this together."""
    for name, values in sorted((domain.cell_data | domain.point_data).items()):
        if name not in names or values.shape[1:] not in WIDTHS or values.dtype.kind not in "biuf":
            continue
        known = values[values.any(axis=1) & np.isfinite(values).all(axis=1)]
        far, count = ranks.sum(np.array([(defects(matrices(known)) > NOISE).sum(), len(known)], float))
        if far > _FEW * count:
            raise ValueError(
                f"{names[name]}: {far / count:.0%} of the tensors in the domain are far from symmetric and "
                "positive definite, so their components may be in another order. For a file, set "
                "tensor_format. An array needs XX, YY, ZZ, XY, YZ, XZ. If the fault is noise outside the "
                "tissue, set domain."
            )
