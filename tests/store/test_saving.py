"""What a saved run holds, and whose files it may touch."""

import json
import shutil
import subprocess
import sys
import tracemalloc

import meshio
import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_array_equal

import pvtumour
from pvtumour import Simulation, SimulationWarning
from pvtumour.store import files
from saved_runs import everything, on_mesh, read_series, read_table, results, square, tiny


def test_the_folder_holds_the_frames_and_the_history_to_the_last_bit(tmp_path):
    assert tiny().save(tmp_path / "naïve run") == tmp_path / "naïve run" / "tumour.pvd"
    simulation, frames = tiny(), read_series(tmp_path / "naïve run")
    assert list(frames) == simulation.time_values == [0, 0.002, 0.004, 0.006]
    for time, frame in frames.items():
        expected = simulation.at(time)
        assert_array_equal(frame.points, expected.points)
        assert_array_equal(frame.cells, expected.cells)
        assert frame.active_scalars_name == "u"
        for name in expected.array_names:
            assert_array_equal(frame[name], expected[name])
    table = read_table(tmp_path / "naïve run")
    assert table.dtype.names == tuple(simulation.history())
    for name, column in simulation.history().items():
        assert_array_equal(table[name], column)


def test_a_frame_is_smaller_than_vtks_own(tmp_path):
    simulation = Simulation.preset("chemotaxis", resolution=24, epsilon=0.1, scheme="euler", end_time=0.002)
    simulation.save(tmp_path)
    simulation.at(0.002).save(tmp_path / "by_vtk.vtu")
    frame = tmp_path / "frames/tumour_000001.vtu"
    assert frame.stat().st_size < (tmp_path / "by_vtk.vtu").stat().st_size
    assert_array_equal(meshio.read(frame).point_data["u"], simulation.at(0.002)["u"])


def test_the_description_is_readable(tmp_path):
    tiny(chemotaxis=0.03).save(tmp_path)
    description = json.loads((tmp_path / "pvtumour.json").read_text())
    assert description["format_version"] == 3
    assert description["pvtumour_version"] == pvtumour.__version__
    assert description["settings"]["chemotaxis"] == 0.03


def test_array_names_with_markup_survive(tmp_path):
    mesh, name = square(), 'dose <5 & "high" é'
    mesh.point_data[name] = np.linspace(0, 1, mesh.n_points)
    mesh.cell_data["tissue"] = ["fat"] * mesh.n_cells
    on_mesh(mesh, initial_tumour=name).save(tmp_path)
    for frame in (read_series(tmp_path)[0.006], Simulation.load(tmp_path).at(0.006)):
        assert_array_equal(frame[name], mesh[name])
        assert_array_equal(frame["tissue"], mesh["tissue"])


def test_another_run_is_replaced_only_on_request_and_foreign_files_stay(tmp_path):
    folder = tmp_path / "run"
    tiny(end_time=0.01).save(folder)
    foreign = [folder / "notes.txt", folder / "frames/tumour_best.vtu", folder / "pvtumour-restart/mine.npz"]
    for path in foreign:
        path.write_text("mine")
    before = everything(folder)
    with pytest.raises(ValueError, match=r"already holds a run.*--overwrite"):
        tiny().save(folder)
    assert everything(folder) == before

    tiny(chemotaxis=0.03).save(folder, overwrite=True)
    tiny(chemotaxis=0.03).save(tmp_path / "fresh")
    assert [path.read_text() for path in foreign] == ["mine"] * 3
    assert results(folder) == results(tmp_path / "fresh") | {"tumour_best.vtu": b"mine"}
    assert Simulation.load(folder).history()["step"][-1] == 6


@pytest.mark.parametrize("name", ["history.csv", "tumour.pvd", "frames", "frames/tumour_000001.vtu"])
def test_a_foreign_file_with_one_of_our_names_is_never_replaced(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = everything(tmp_path)
    with pytest.raises(ValueError, match="in the way"):
        tiny().save(tmp_path, overwrite=True)
    assert everything(tmp_path) == before


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "run").write_text("mine")
    with pytest.raises(ValueError, match="is a file"):
        tiny().save(tmp_path / "run", overwrite=True)


def test_other_frames_are_another_run(tmp_path):
    simulation = tiny()
    simulation.save(tmp_path)
    simulation.update(output_interval=0.003)
    with pytest.raises(ValueError, match="already holds a run"):
        simulation.save(tmp_path)


def test_the_lock_keeps_out_a_second_writer_and_dies_with_its_process(tmp_path):
    tiny().save(tmp_path)
    hold = (
        "import sys; from pvtumour.store.folder import Folder\nwith Folder(sys.argv[1]).locked(): input('!')"
    )
    with subprocess.Popen([sys.executable, "-c", hold, tmp_path], stdin=-1, stdout=-1) as holder:
        assert holder.stdout.read(1) == b"!"
        before = everything(tmp_path)
        for second in (
            lambda: tiny().save(tmp_path, overwrite=True),
            lambda: Simulation.load(tmp_path, end_time=1).save(tmp_path),
        ):
            with pytest.raises(ValueError, match="Another process is writing"):
                second()
        assert everything(tmp_path) == before
        holder.kill()
    Simulation.load(tmp_path, end_time=0.008).save(tmp_path)
    assert max(read_series(tmp_path)) == 0.008


def test_saving_keeps_no_states(tmp_path):
    def held_after(frames):
        simulation = tiny(resolution=32, time_step=1e-4, output_interval=1e-4, end_time=frames * 1e-4)
        simulation.at(1e-4)
        tracemalloc.start()
        simulation.save(tmp_path / str(frames))
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return held

    one_field = 33 * 33 * 8
    assert held_after(70) - held_after(20) < 50 * one_field / 2


def test_the_bytes_written_grow_in_proportion_to_the_frames(tmp_path, monkeypatch):
    sizes, write = [], files.write
    monkeypatch.setattr(
        files, "write", lambda path, content: (sizes.append(len(content)), write(path, content))
    )
    line = pv.Line((-0.2, 0, 0), (0.2, 0, 0), resolution=4)
    on_mesh(line, length_scale=1, time_step=1e-5, output_interval=1e-5, end_time=300e-5).save(tmp_path)
    assert len(pv.PVDReader(tmp_path / "tumour.pvd").time_values) == 301
    assert sum(sizes) < 2.3 * sum(path.stat().st_size for path in (tmp_path / "frames").iterdir())


def test_frames_that_will_not_fit_are_foreseen(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=1000))
    with pytest.warns(SimulationWarning, match="larger output_interval"):
        tiny().save(tmp_path)
