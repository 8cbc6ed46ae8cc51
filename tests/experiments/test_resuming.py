import json

import pytest

from experiments import gallery, scripts
from experiments.__main__ import main, render

NAME = "sto-p04"  # It needs no simulation.


@pytest.fixture
def finished(tmp_path):
    scripts.run(NAME, True, tmp_path)
    return tmp_path


@pytest.mark.slow
def test_a_run_resumes_and_the_table_has_both_parts(finished, capsys):
    before = (finished / f"{NAME}.png").stat().st_mtime_ns
    assert main(["--quick", "--out", str(finished), NAME, "random-games"]) == 0
    assert "1 of 2 are done already. To run: random-games." in capsys.readouterr().out
    assert (finished / f"{NAME}.png").stat().st_mtime_ns == before
    assert all(f"| {section} |" in (finished / "claims.md").read_text("utf-8") for section in ("3.6.2", "4.2"))


def test_what_is_stale_or_cut_short_does_not_count(finished, monkeypatch):
    assert scripts.saved(NAME, True, finished).claims[0].section == "3.6.2"
    assert scripts.saved(NAME, False, finished) is None

    with monkeypatch.context() as patch:
        source_of = scripts.source_of
        patch.setattr(scripts, "source_of", lambda module: source_of(module) + "#" * module.endswith("claims"))
        assert scripts.saved(NAME, True, finished) is None

    record = finished / f"{NAME}.json"
    whole = record.read_text()
    for damaged in whole[:-9], json.dumps(json.loads(whole)["claims"]):
        record.write_text(damaged)
        assert scripts.saved(NAME, True, finished) is None
    record.write_text(whole)
    (finished / f"{NAME}.png").unlink()
    assert scripts.saved(NAME, True, finished) is None


@pytest.mark.slow
def test_a_failure_is_named_and_ends_in_an_error(tmp_path):
    (tmp_path / f"{NAME}.png").mkdir()
    with pytest.raises(SystemExit, match=f"These failed: {NAME}"):
        main(["--quick", "--out", str(tmp_path), NAME])


def test_the_gallery_replaces_only_what_is_marked():
    page = "before\n<!-- claims -->\nold\n<!-- end -->\nafter"
    assert gallery.filled(page, {"claims": r"\|"}) == "before\n<!-- claims -->\n\n\\|\n\n<!-- end -->\nafter"


def test_the_pages_are_rendered_from_an_older_full_run_but_never_from_a_quick_one(finished, monkeypatch, capsys):
    docs, record = finished / "docs", finished / f"{NAME}.json"
    (docs / "figures").mkdir(parents=True)
    for page in gallery.PAGES.values():
        (docs / page).write_text("<!-- figures -->\n<!-- end -->\n<!-- claims -->\n<!-- end -->")
    monkeypatch.setattr("experiments.__main__.MODULES", {NAME: scripts.MODULES[NAME]})
    with pytest.raises(SystemExit, match=f"no full run of {NAME}"):
        render(finished, docs)

    record.write_text(json.dumps(json.loads(record.read_text()) | {"quick": False, "made_by": "older code"}))
    render(finished, docs)
    assert f"Older than their code: {NAME}." in capsys.readouterr().out
    page = (docs / "thesis-minority.md").read_text("utf-8")
    assert page.index(f"](figures/{NAME}.png)") < page.index("| 3.6.2 |")
    assert (docs / "figures" / f"{NAME}.png").exists()
