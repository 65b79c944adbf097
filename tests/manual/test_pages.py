"""The manual against the code."""

import re

import pytest

from scripts import write_from_settings
from support import ROOT


@pytest.mark.parametrize("path", write_from_settings.FILES, ids=lambda path: path.name)
def test_what_is_written_from_the_settings_is_current(path):
    assert path.read_text(encoding="utf-8") == write_from_settings.FILES[path](), "Run: make docs"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
