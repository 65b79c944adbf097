"""A run that is loaded and continued is the run that was never stopped."""

import codecs
import json
import shutil
import warnings

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_array_equal

from pvtumour import Seed, Simulation, SimulationWarning
from saved_runs import everything, masked, on_mesh, results, square, tiny
from savfem.stepping.scheme import Scheme


def loose_triangles(**settings):
    """Intake merges these points, so arrays on them are longer than the solver's."""
    mesh = square().separate_cells()
    tumour = np.exp(-3 * (mesh.points**2).sum(axis=1))
    return on_mesh(mesh, initial_tumour=tumour, proliferation=np.linspace(10, 50, mesh.n_cells), **settings)


def cube(**settings):
    mesh = pv.ImageData(dimensions=(5, 5, 5), spacing=(0.25, 0.25, 0.25))
    return on_mesh(mesh, initial_tumour=[Seed((0, 0), 0.3), Seed((1, 1, 1), 0.2)], length_scale=1, **settings)


RUNS = {
    "preset": tiny,
    "adaptive": lambda **settings: tiny(adaptive=True, **settings),
    "arrays on a merged mesh": loose_triangles,
    "refined, degree 2, Ritz": lambda **settings: on_mesh(
        square(4), refinements=1, degree=2, projection="ritz", **settings
    ),
    "volume": cube,
    "direct": lambda **settings: tiny(solver="direct", **settings),
    "defaults, a finer mesh shown": lambda **settings: tiny(time_step=None, epsilon=0.04, **settings),
    "defaults, a coarser box inside": lambda **settings: tiny(time_step=None, resolution=20, **settings),
    "defaults, a mask": masked,
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run on a mesh with two checkpoints: steps 4 and 6."""
    folder = tmp_path_factory.mktemp("finished")
    on_mesh(square(), end_time=0.004).save(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvtumour.store.recording.Recording._is_pause_due", lambda self: False)
        Simulation.load(folder, end_time=0.006).save(folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved")


@pytest.mark.parametrize("first_end", [0.004, 0.005], ids=["on a frame", "between frames"])
@pytest.mark.parametrize("make", RUNS.values(), ids=RUNS)
def test_a_later_end_leaves_the_bytes_of_an_uninterrupted_run(tmp_path, make, first_end):
    make(end_time=0.009).save(tmp_path / "straight")
    make(end_time=first_end).save(tmp_path / "resumed")
    Simulation.load(tmp_path / "resumed", end_time=0.009).save(tmp_path / "resumed")
    assert results(tmp_path / "resumed") == results(tmp_path / "straight")
    assert Simulation.load(tmp_path / "resumed").settings["end_time"] == 0.009


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_simulation_extends_its_own_folder(tmp_path, adaptive):
    simulation = tiny(end_time=0.012, adaptive=adaptive)
    simulation.at(0.012)  # what lies beyond the end time must stay out of the files
    for end_time in (0.005, 0.009):
        simulation.update(end_time=end_time)
        simulation.save(tmp_path / "extended")
        tiny(end_time=end_time, adaptive=adaptive).save(tmp_path / "straight", overwrite=True)
        assert results(tmp_path / "extended") == results(tmp_path / "straight")


def test_a_loaded_run_opens_whole_and_writes_nothing(folder):
    before = everything(folder)
    loaded, fresh = Simulation.load(folder, end_time=0.008), on_mesh(square(), end_time=0.008)
    assert_array_equal(loaded.history()["step"], range(7))
    for time in (0.006, 0.001, 0.008, 0):
        assert_array_equal(loaded.at(time)["u"], fresh.at(time)["u"])
    for name, column in fresh.history().items():
        assert_array_equal(loaded.history()[name], column)
    assert everything(folder) == before


@pytest.mark.parametrize("name", RUNS)
def test_saved_frames_are_read_and_not_computed_again(name, tmp_path, monkeypatch):
    saved, fresh = RUNS[name](), RUNS[name]()
    saved.save(tmp_path)
    loaded, expected = Simulation.load(tmp_path), {time: fresh.at(time) for time in fresh.time_values}
    monkeypatch.setattr(Scheme, "solve", None)
    for simulation in (saved, loaded):
        simulation.plot_history(tmp_path / "chart.png", until=0.002)
        for time, grid in expected.items():
            frame = simulation.at(time)
            assert frame == grid and frame.active_scalars_name == "u"
            assert sorted(frame.array_names) == sorted(grid.array_names)


@pytest.mark.parametrize("fault", ["deleted", "one bit", "another frame", "another run"])
def test_a_frame_that_will_not_do_is_computed_again(fault, tmp_path, capfd):
    tiny().save(tmp_path)
    loaded, frame = Simulation.load(tmp_path), tmp_path / "frames/tumour_000001.vtu"
    if fault == "deleted":
        shutil.rmtree(tmp_path)
    elif fault == "one bit":
        content = bytearray(frame.read_bytes())
        content[content.index(tiny().at(0.002)["u"].tobytes()) + 100] ^= 1
        frame.write_bytes(content)
    elif fault == "another frame":
        shutil.copy(tmp_path / "frames/tumour_000002.vtu", frame)
    else:
        tiny(chemotaxis=0.03).save(tmp_path, overwrite=True)
    assert_array_equal(loaded.at(0.002)["u"], tiny().at(0.002)["u"])
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", RUNS)
def test_a_loaded_run_is_saved_whole_in_another_folder_without_a_step(name, tmp_path, monkeypatch):
    RUNS[name]().save(tmp_path / "run")
    monkeypatch.setattr(Scheme, "solve", None)
    Simulation.load(tmp_path / "run/tumour.pvd").save(tmp_path / "copy")
    assert results(tmp_path / "copy") == results(tmp_path / "run")


@pytest.mark.parametrize(
    ("change", "steps"),
    [({"treatment": "0.007 1 40"}, 4), ({"treatment": "0.003 1 40"}, 10), ({"output_interval": 0.004}, 4)],
    ids=["a later dose", "an earlier dose", "fewer frames"],
)
def test_an_update_keeps_the_saved_frames_that_still_hold(change, steps, tmp_path, monkeypatch):
    tiny().save(tmp_path / "run")
    tiny(end_time=0.01, **change).save(tmp_path / "expected")
    loaded, taken, advance = Simulation.load(tmp_path / "run"), [], Scheme.solve
    monkeypatch.setattr(Scheme, "solve", lambda *given, **more: taken.append(1) or advance(*given, **more))
    loaded.update(end_time=0.01, **change)
    loaded.save(tmp_path / "changed")
    assert results(tmp_path / "changed") == results(tmp_path / "expected")
    assert len(taken) == steps


def test_functions_are_given_again_and_only_new_steps_are_computed(tmp_path):
    calls = []

    def derivative(u):
        calls.append(1)
        return u**3

    functions = {"potential": lambda u: u**4 / 4, "potential_derivative": derivative}
    with pytest.warns(SimulationWarning, match="cannot be stored.*potential, potential_derivative"):
        tiny(end_time=0.04, output_interval=0.02, **functions).save(tmp_path)
    whole_run = len(calls)
    with pytest.raises(ValueError, match=r"potential=\.\.\., potential_derivative=\.\.\."):
        Simulation.load(tmp_path)
    with pytest.raises(ValueError, match="functions that the run was saved with"):
        Simulation.load(tmp_path, potential=lambda u: u**4, potential_derivative=lambda u: 4 * u**3)

    calls.clear()
    resumed = Simulation.load(tmp_path, end_time=0.042, **functions).at(0.042)
    assert len(calls) < whole_run / 2
    assert_array_equal(resumed["u"], tiny(end_time=0.042, **functions).at(0.042)["u"])


def test_stored_results_are_never_mixed_or_discarded(folder):
    before = everything(folder)
    with pytest.raises(ValueError, match="not chemotaxis"):
        Simulation.load(folder, chemotaxis=0.03)
    with pytest.raises(ValueError, match="Did you mean 'end_time'"):
        Simulation.load(folder, endtime=1)
    with pytest.raises(ValueError, match=r"holds frames up to t = 0\.006"):
        Simulation.load(folder, end_time=0.002).save(folder)
    assert everything(folder) == before


def flip_a_bit(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 0x10
    path.write_bytes(content)


DAMAGE = {
    "a bit": lambda path: flip_a_bit(path, path.stat().st_size // 2),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-40]),
    "empty": lambda path: path.write_bytes(b""),
    "another step's": lambda path: shutil.copy(path.with_name("checkpoint_000000004_0.npz"), path),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_checkpoint_is_reported_and_the_one_before_used(finished, folder, damage):
    damage(folder / "pvtumour-restart/checkpoint_000000006_0.npz")
    with pytest.warns(SimulationWarning, match=r"000000006_0\.npz is damaged.*from step 4"):
        loaded = Simulation.load(folder)
    assert loaded.history()["step"][-1] == 4
    loaded.save(folder)
    assert results(folder) == results(finished)
    assert Simulation.load(folder).history()["step"][-1] == 6


def test_no_flipped_bit_goes_unnoticed_and_matters(folder):
    piece = folder / "pvtumour-restart/checkpoint_000000006_0.npz"
    expected, size = Simulation.load(folder, end_time=0.007), piece.stat().st_size
    u = expected.at(0.007)["u"]
    for position in np.random.default_rng(1).integers(-size // 4, size // 8, 25):  # where the headers are
        flip_a_bit(piece, position)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimulationWarning)
            loaded = Simulation.load(folder, end_time=0.007)
        assert_array_equal(loaded.at(0.007)["u"], u)
        np.testing.assert_equal(loaded.history(), expected.history())
        flip_a_bit(piece, position)


def test_with_no_sound_checkpoint_the_run_starts_again(finished, folder):
    for piece in folder.rglob("checkpoint_*"):
        piece.write_bytes(b"lost")
    with pytest.warns(SimulationWarning, match="from step 0"):
        Simulation.load(folder).save(folder)
    assert results(folder) == results(finished)


def test_lost_and_resaved_outputs_are_written_again(finished, folder):
    (folder / "frames/tumour_000001.vtu").unlink()
    DAMAGE["cut short"](folder / "frames/tumour_000003.vtu")
    (folder / "tumour.pvd").write_text("")
    (folder / "history.csv").write_text("time;energy\r\n0,00;1,2\r\n")
    Simulation.load(folder).save(folder)
    assert results(folder) == results(finished)


def test_a_damaged_mesh_is_named(folder):
    DAMAGE["a bit"](folder / "pvtumour-restart/mesh_0.vtu")
    with pytest.raises(ValueError, match=r"mesh_0\.vtu is missing or damaged"):
        Simulation.load(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_description_may_be_saved_again_by_an_editor(folder, encoding):
    path = folder / "pvtumour.json"
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True).replace("50.0", "50")
    text = text.replace('"end_time": 0.006', '"end_time": 0.008').replace("\n", "\r\n")
    path.write_bytes(codecs.encode(text, encoding))
    assert_array_equal(
        Simulation.load(folder).at(0.008)["u"], on_mesh(square(), end_time=0.008).at(0.008)["u"]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 3', '"format_version": 4', "format version 4.*upgrade"),
        ('"kappa": 0.25', '"kappa": 0.3', "has been edited"),
        ('"settings"', '"setting"', "damaged .it lacks 'settings'"),
        ("}", "", "pvtumour.json is damaged"),
    ],
)
def test_a_description_that_cannot_be_trusted_is_refused(folder, old, new, message):
    path = folder / "pvtumour.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        Simulation.load(folder)


def test_a_folder_without_a_run_is_named(tmp_path):
    with pytest.raises(ValueError, match="nowhere is not the folder of a saved run"):
        Simulation.load(tmp_path / "nowhere")
