"""The cache of compiled kernels never runs stale or damaged code, and never stops a run."""

import ast
import os
import shutil
import subprocess
import sys

import numba
import pytest

from savfem import warm_up
from savfem._kernels import compiler
from support import ROOT, require

FACTOR = """
from savfem._kernels.compiler import inlined

@inlined
def factor():
    return {}
"""
TINY = """
from savfem._kernels.compiler import kernel
from savfem._kernels.factor import factor

@kernel
def scaled(x):
    return factor() * x
"""
CALL = """
from savfem._kernels.tiny import scaled
print(scaled(1), "loaded" if scaled.stats.cache_hits else "compiled")
"""


class Installation:
    """A copy of savfem with one more kernel, and a home and a temporary folder of its own."""

    def __init__(self, folder):
        self.folder, self.kernels = folder, folder / "savfem" / "_kernels"
        shutil.copytree(ROOT / "solver/savfem", folder / "savfem", ignore=shutil.ignore_patterns("__pyc*"))
        (self.kernels / "tiny.py").write_text(TINY)
        self.set_factor(2)
        for name in ("home", "tmp"):
            (folder / name).mkdir()

    def set_factor(self, factor):
        (self.kernels / "factor.py").write_text(FACTOR.format(factor))

    def call(self, first="", launcher=()):
        variables = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
        variables |= {"HOME": str(self.folder / "home"), "TMPDIR": str(self.folder / "tmp")}
        command = [*launcher, sys.executable, "-B", "-c", first + CALL]
        done = subprocess.run(command, cwd=self.folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        self.messages = done.stderr
        return done.stdout.strip()


def test_an_upgrade_of_an_inlined_file_counts_even_on_a_full_disk(tmp_path):
    installed = Installation(tmp_path)
    assert installed.call() == "2 compiled"
    index, code = (next(installed.kernels.rglob(kind)).stat().st_size for kind in ("*.nbi", "*.nbc"))
    installed.set_factor(3)
    # There is room for the index alone, which then points at the old machine code.
    room = (index + code) // 2
    full_disk = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    assert installed.call(full_disk) == "3 compiled"
    assert "cannot be kept on disk" in installed.messages and "happens once" in installed.messages
    assert installed.call() == "3 compiled"
    assert "Compiling" in installed.messages and "happens once" not in installed.messages
    assert installed.call() == "3 loaded"
    assert installed.messages == ""


def test_a_read_only_installation_and_home_cache_in_a_private_folder(tmp_path):
    installed, launcher = Installation(tmp_path), []
    if os.getuid() == 0:  # root writes anywhere, unless it gives up that capability
        require(shutil.which("setpriv"), "Needs setpriv: sudo apt-get install util-linux")
        launcher = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    for folder in (installed.kernels, tmp_path / "home"):
        folder.chmod(0o555)
    assert installed.call(launcher=launcher) == "2 compiled"
    assert [path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbc")] == ["tmp"]
    assert installed.call(launcher=launcher) == "2 loaded"

    next((tmp_path / "tmp").iterdir()).chmod(0o777)  # others could now plant code there
    assert installed.call(launcher=launcher) == "2 compiled"
    assert "set NUMBA_CACHE_DIR" in installed.messages


def test_kernels_import_only_from_files_that_the_cache_watches():
    modules = {
        node.module
        for path in (ROOT / "solver/savfem/_kernels").rglob("*.py")
        if path.name != "compiler.py"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("savfem")
    }
    assert {name.split(".")[1] for name in modules} <= {"_kernels", "_private"}


def shifted(x):
    return x + 0x1234567


def is_loaded(argument=1):
    """Whether a new process would find `shifted` in the cache. It must give the right value either way."""
    function = compiler.kernel(shifted)
    assert function(argument) == shifted(argument)
    return bool(function.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # Numba reads it again when it compiles
    assert not is_loaded()
    yield tmp_path
    monkeypatch.undo()
    numba.config.reload_config()


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "another constant": lambda content: content.replace(b"\x67\x45\x23\x01", b"\x68\x45\x23\x01"),
}


@pytest.mark.parametrize(
    ("files", "damage"), [*(("*.nbc", name) for name in DAMAGE), ("*.nbi", "empty"), ("*.nbi", "cut short")]
)
def test_a_damaged_file_is_written_again(cache, files, damage):
    (path,) = cache.rglob(files)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_code_for_other_arguments_is_not_taken(cache):
    """Two processes that compile at once can give their files the same number."""
    assert not is_loaded(0.5)
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert [is_loaded(0.5), is_loaded(0.5)] == [False, True]


def test_without_numbas_private_names_nothing_cached_is_trusted(cache, monkeypatch):
    assert is_loaded()
    monkeypatch.delattr("numba.core.serialize.dumps")
    assert not is_loaded()


AFTER_THE_WARM_UP = """
import warnings, pyvista
from numba.core.dispatcher import Dispatcher
from pvtumour import Simulation
from savfem.warm_up import compile_kernels

compile_kernels()
compile_or_load = Dispatcher.compile
Dispatcher.compile = lambda self, types: print(self.py_func.__qualname__) or compile_or_load(self, types)
warnings.simplefilter("ignore")
Simulation(pyvista.Icosphere(nsub=4)).at(0.005)
for name, settings in [
    ("single", {"resolution": 150, "time_step": 0.01}),
    ("single", {"degree": 2, "scheme": "bdf2", "time_step": 2e-3, "held_nutrient": "boundary"}),
    ("single", {"accuracy": 0.02}),
    ("single", {}),
    ("chemotaxis", {"resolution": 14, "scheme": "euler"}),
    ("chemotaxis", {"resolution": 14, "scheme": "euler", "tumour_mobility": "1 + u^2"}),
]:
    Simulation.preset(name, **settings).at(0.02)
for model in ("invasive", "solid"):
    Simulation.spherical(model=model, seed_radius=5).at(2)
    for side in (12, 40):
        Simulation(pyvista.ImageData(dimensions=(side,) * 3), model=model, seed_radius=4).at(2)
"""


def test_the_warm_up_leaves_nothing_to_compile():
    done = subprocess.run([sys.executable, "-c", AFTER_THE_WARM_UP], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


@pytest.mark.parametrize(("threads", "is_first", "count"), [(2, True, 1), (1, True, 0), (2, False, 0)])
def test_a_second_process_compiles_only_on_the_first_run(threads, is_first, count, monkeypatch):
    started = []
    start = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    monkeypatch.setattr(warm_up.pool, "size", threads)
    monkeypatch.setattr(warm_up, "is_first_use", lambda: is_first)
    warm_up.compile_solver_aside.__wrapped__()
    assert [process.wait() for process in started] == [0] * count


def test_a_numba_that_would_run_the_wrong_code_is_refused():
    code = "import numba; numba.__version__ = '0.60.0'; "
    result = subprocess.run(
        [sys.executable, "-c", code + "import savfem._kernels.compiler"], capture_output=True, text=True
    )
    assert "needs Numba 0.61 or later" in result.stderr and "pip install -U numba" in result.stderr


def test_numba_without_its_compiler_gets_a_message(tmp_path):
    command = [sys.executable, "-m", "pvtumour", "run", "--preset=single", f"--out={tmp_path}"]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert (
        done.returncode == 1 and "NUMBA_DISABLE_JIT is set" in done.stderr and "Traceback" not in done.stderr
    )
