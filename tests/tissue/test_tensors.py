"""A diffusivity of tensors: the Gaussian's covariance, and the orders and axes of the programs' files."""

import nibabel
import nrrd
import numpy as np
import pytest
import pyvista as pv
import SimpleITK
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from pvtumour import Simulation

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")

TURN = Rotation.from_rotvec([0.5, -0.7, 0.9]).as_matrix()
D = TURN @ np.diag([0.5, 0.2, 0.1]) @ TURN.T  # in RAS
OBLIQUE = Rotation.from_rotvec([0.3, 0.2, -0.4]).as_matrix()
MIRRORED = OBLIQUE * [-1, 1, 1]
TO_LPS = np.diag([-1.0, -1.0, 1.0])
SHAPE, SPACING = (9, 8, 7), np.array([5.0, 5.5, 6.5])
UPPER, LOWER = "xx xy xz yy yz zz", "xx xy yy xz yz zz"
VTK, FULL = "xx yy zz xy yz xz", "xx xy xz yx yy yz zx zy zz"
VARIANCE, DAYS = 16, 20
GAUSSIAN = {"model": "invasive", "growth_rate": 0, "end_time": DAYS}
GAUSSIAN["initial_tumour"] = f"1e-3*exp(-(x^2 + y^2 + z^2)/(2*{VARIANCE}))"


def listed(tensor, order):
    return np.array([tensor["xyz".index(row), "xyz".index(column)] for row, column in order.split()])


def voxels(axes, order, tensor=D):
    """The components along the columns of `axes`, which are given in RAS."""
    return np.tile(listed(axes.T @ tensor @ axes, order), (*SHAPE, 1)).astype(np.float32)


def origin(axes):
    return -axes @ (SPACING * (np.array(SHAPE) - 1) / 2)


def nifti(folder, values, axes=OBLIQUE, intent="none", name="dti.nii.gz"):
    scan = nibabel.Nifti1Image(values, nibabel.affines.from_matvec(axes * SPACING, origin(axes)))
    scan.header.set_intent(intent, (3,) if intent == "symmetric matrix" else ())
    nibabel.save(scan, folder / name)
    return str(folder / name)


def teem(folder, kind, order, space="RAS", factor=1):
    to_space = {"RAS": np.eye(3), "LPS": TO_LPS, "LAS": np.diag([-1, 1, 1])}[space]
    frame = Rotation.from_rotvec([1.0, 0.4, 0.2]).as_matrix()
    values = factor * voxels(frame, order)
    if "masked" in kind:
        values = np.insert(values, 0, 1, axis=3)
    header = {
        "space": space,
        "kinds": [kind, "space", "space", "space"],
        "space directions": np.vstack([np.full(3, np.nan), (to_space @ OBLIQUE * SPACING).T]),
        "space origin": to_space @ origin(OBLIQUE),
        "measurement frame": (to_space @ frame).T,
    }
    nrrd.write(str(folder / "dti.nrrd"), np.moveaxis(values, 3, 0), header)
    return str(folder / "dti.nrrd")


def itk(folder, name):
    scan = SimpleITK.GetImageFromArray(voxels(TO_LPS, UPPER).transpose(2, 1, 0, 3), isVector=True)
    scan.SetDirection((TO_LPS @ OBLIQUE).ravel())
    scan.SetSpacing(SPACING)
    scan.SetOrigin(TO_LPS @ origin(OBLIQUE))
    SimpleITK.WriteImage(scan, folder / name)
    return str(folder / name)


FILES = {
    "FSL, neurological": lambda folder: nifti(folder, voxels(MIRRORED, UPPER)),
    "FSL, radiological": lambda folder: nifti(folder, voxels(MIRRORED, UPPER), MIRRORED),
    "MRtrix": lambda folder: nifti(folder, voxels(np.eye(3), "xx yy zz xy xz yz")),
    "ANTs": lambda folder: nifti(folder, voxels(OBLIQUE, LOWER)[..., None, :], intent="symmetric matrix"),
    "Teem": lambda folder: teem(folder, "3D-masked-symmetric-matrix", UPPER, "LAS"),
    "symmetric NRRD": lambda folder: teem(folder, "3D-symmetric-matrix", UPPER, "LPS"),
    "Slicer": lambda folder: teem(folder, "3D-matrix", FULL),
    "SimpleITK's NRRD": lambda folder: itk(folder, "dti.nrrd"),
    "SimpleITK's MetaImage": lambda folder: itk(folder, "dti.mha"),
    "SimpleITK's NIfTI": lambda folder: itk(folder, "dti.nii"),
}


def covariance(frame):
    """Of u, which is linear in each simplex."""
    corners = frame.cells_dict[frame.celltypes[0]]
    x, u = frame.points[corners], frame["u"][corners]
    edges = x[:, 1:] - x[:, :1]
    measures = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    weights = measures[:, None] * u
    return np.einsum("cv,cvi,cvj->ij", weights, x, x) / weights.sum()


def spread(simulation):
    """The D of a covariance that grows by 2Dt."""
    return (covariance(simulation.at(DAYS)) - covariance(simulation.at(0))) / (2 * DAYS)


def tensor_at_start(mesh, name="diffusivity_image", **settings):
    frame = Simulation(mesh, model="invasive", initial_tumour=0.1, time_step=1, **settings).at(0)
    values = frame[name].mean(axis=0)
    return values if len(values) == 6 else listed(values.reshape(3, 3), VTK)


def small_box(frame="RAS"):
    box = pv.ImageData(dimensions=(3, 3, 3), origin=(-1, -1, -1))
    box.field_data["SPACE"] = [frame]
    return box


def plane(tensor=D, order=VTK):
    mesh = pv.Plane(direction=OBLIQUE[:, 2], i_size=50, j_size=50, i_resolution=20, j_resolution=20)
    mesh["dti"] = np.tile(listed(tensor, order), (mesh.n_points, 1))
    return mesh
