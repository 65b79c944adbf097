"""What we do for Windows, as far as another system can stand in for it."""

import os

import pytest

from pvtumour.cli.run import quoted
from pvtumour.store import files


@pytest.mark.parametrize("refusals", [2, 3])
def test_a_file_that_a_reader_holds_is_replaced_once_it_lets_go(tmp_path, monkeypatch, refusals):
    (target := tmp_path / "tumour.pvd").write_text("old")
    replace, attempts = os.replace, []

    def replace_unless_held(*paths):
        attempts.append(paths)
        if len(attempts) <= refusals:
            raise PermissionError(13, "Access is denied")
        replace(*paths)

    def write():
        with files.replacing(target) as stream:
            stream.write(b"new")

    monkeypatch.setattr(files, "_PAUSES", (0.001, 0.001, 0))
    monkeypatch.setattr(os, "replace", replace_unless_held)
    if refusals < 3:
        write()
    else:
        with pytest.raises(OSError, match=r"tumour\.pvd"):
            write()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new" if refusals < 3 else "old"]


def test_the_hint_to_resume_suits_the_shell():
    assert quoted(r"C:\My runs\a", "nt") == r'"C:\My runs\a"'
    assert quoted("my runs/$a", "posix") == "'my runs/$a'"
