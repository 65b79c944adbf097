"""The real GUI on a virtual screen, driven by ParaView's own playback of recorded events."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista

from paraview_programs import ON_ONE_WORKER, PVTUMOUR, environment, run
from pvtumour import Simulation
from support import ROOT

pytestmark = ON_ONE_WORKER

ORGAN, TUMOUR = (ROOT / f"tests/meshes/inputs/pair_{name}.nii.gz" for name in ("organ", "tumour"))
PANEL = "propertiesDock/propertiesPanel"
FORM = f"{PANEL}/scrollArea/qt_scrollarea_viewport/scrollAreaWidgetContents/PropertiesFrame/ProxyPanel"


def do(widget, command, value=""):
    return "pqevent", {"object": f"pqClientMainWindow/{widget}", "command": command, "arguments": value}


def check(widget, aspect, value):
    return "pqcheck", {"object": f"pqClientMainWindow/{widget}", "property": aspect, "arguments": value}


def python(command):
    return do("pythonShellDock/pythonShell/consoleWidget", "executeCommand", command)


ADD_FILTER = [
    do("menubar", "activate", "menuFilters"),
    do("menubar/menuFilters/Tumour Growth", "activate", "TumourGrowth"),
]
APPLY_AND_SEE_INSIDE = [
    do(f"{PANEL}/Accept", "activate"),
    check("variableToolbar/displayColor/Variables", "currentText", "u"),
    check("representationToolbar/displayRepresentation/comboBox", "currentText", "Volume"),
]
NEXT_FRAME = do("VCRToolbar/actionVCRNextFrame", "activate")


@pytest.fixture(scope="module")
def session(display, tmp_path_factory):
    """The folder of one sitting, with an organ and then a cube, since the GUI is slow to start."""
    folder = tmp_path_factory.mktemp("gui")
    pyvista.ImageData(dimensions=(11, 11, 11), spacing=(0.2,) * 3, origin=(2, 0, 0)).save(folder / "cube.vti")
    events = [
        do(f"{PANEL}/Accept", "activate"),
        *ADD_FILTER,
        do(f"{FORM}/Domain/Domain", "set_string", "brain > 0"),
        do(f"{FORM}/InitialTumour/InitialTumour", "set_string", str(TUMOUR)),
        do(f"{FORM}/CellSize/CellSize", "set_string", "3"),
        do(f"{FORM}/Epsilon/DoubleLineEdit0", "set_string", "0.15"),
        do(f"{FORM}/LengthScale/LengthScale", "set_string", "10"),
        do(f"{FORM}/Images/Images", "set_string", f"brain={ORGAN}"),
        *APPLY_AND_SEE_INSIDE,
        NEXT_FRAME,
        do("menubar", "activate", "menu_View"),
        do("menubar/menu_View", "activate", "Python Shell"),
        python("SaveData('organ.vtu'); Delete(); Show(OpenDataFile('cube.vti'))"),
        do("VCRToolbar/actionVCRFirstFrame", "activate"),
        *ADD_FILTER,
        check(f"{FORM}/InteractiveSphere/centerX", "text", "3"),
        do(f"{FORM}/InteractiveSphere/radius", "set_string", "0.4"),
        do(f"{FORM}/Epsilon/DoubleLineEdit0", "set_string", "0.15"),
        check(f"{FORM}/AdaptiveTolerance", "visible", "false"),
        do(f"{FORM}/Adaptive/CheckBox", "set_boolean", "true"),
        check(f"{FORM}/AdaptiveTolerance", "visible", "true"),
        *APPLY_AND_SEE_INSIDE,
        NEXT_FRAME,
        NEXT_FRAME,
        python("SaveData('cube.vtu')"),
    ]
    script = ElementTree.Element("pqevents")
    for tag, attributes in events:
        ElementTree.SubElement(script, tag, attributes)
    ElementTree.ElementTree(script).write(folder / "events.xml")
    options = ["--disable-registry", f"--data={ORGAN}", f"--test-script={folder}/events.xml", "--exit"]
    variables = {"DISPLAY": display, "XDG_CONFIG_HOME": str(folder)}
    said = run([*PVTUMOUR, "paraview", *options], env=environment() | variables, cwd=folder)
    assert not re.search("Traceback|ERR|Warning: Tumour Growth: (?!Compiling)", said), said
    return folder


def test_menu_panel_apply_and_next_frame(session):
    shown = pyvista.read(session / "cube.vtu")
    expected = Simulation(session / "cube.vti", seed_radius=0.4, epsilon=0.15, adaptive=True).at(0.004)
    assert shown["step"] == expected["step"] > 0
    np.testing.assert_allclose(shown["u"], expected["u"], atol=1e-7)


def test_an_organ_from_two_files(session):
    shown, settings = (
        pyvista.read(session / "organ.vtu"),
        {"cell_size": 3, "epsilon": 0.15, "length_scale": 10},
    )
    expected = Simulation(ORGAN, domain=ORGAN, initial_tumour=TUMOUR, **settings).at(0.002)
    np.testing.assert_allclose(shown.points, expected.points)
    np.testing.assert_allclose(shown["u"], expected["u"], atol=1e-7)
