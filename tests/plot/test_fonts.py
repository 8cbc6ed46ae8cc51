"""Letters that a figure's own font lacks."""

import warnings

import pytest
from matplotlib import font_manager

from jaxsim.cli.messages import note
from jaxsim.plot.frame import panels

KANA = "の"
"""Of the fonts that Matplotlib brings, only STIX has this letter."""


@pytest.fixture
def without_stix(monkeypatch):
    """Matplotlib knows only DejaVu, and finds no other font. Gives the files of STIX."""
    known = font_manager.fontManager.ttflist
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [own for own in known if "DejaVu" in own.name])
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    return [own.fname for own in known if own.name == "STIXGeneral"]


def families_of_a_label(path):
    with panels(1, KANA, path, {}) as (_, (axes,)):
        axes.set_xticks([0], [KANA])
    return axes.get_xticklabels()[0].get_fontfamily()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("backwards", [False, True])
def test_a_figure_borrows_a_font_for_letters_that_its_own_lacks(tmp_path, monkeypatch, backwards):
    """STIX's bold face lacks the letter, and machines list the faces in any order."""
    listed = sorted(font_manager.fontManager.ttflist, key=lambda own: own.fname, reverse=backwards)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", listed)
    assert len(families_of_a_label(tmp_path / "a.png")) > 1


def test_missing_letters_get_one_note_and_a_font_installed_then_is_found(tmp_path, without_stix, monkeypatch, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = note
        assert len(families_of_a_label(tmp_path / "a.png")) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"no installed font has '{KANA}'" in line

    (broken := tmp_path / "broken.ttf").write_text("no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(broken), *without_stix])
    with warnings.catch_warnings(action="error"):
        assert families_of_a_label(tmp_path / "a.png")[1:] == ["STIXGeneral"]
