import json

import pytest

from experiments import gallery, scripts
from experiments.__main__ import main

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
    assert all(f"| {claim} |" in (finished / "claims.md").read_text("utf-8") for claim in ("T4", "dominance"))


def test_what_is_stale_or_cut_short_does_not_count(finished, monkeypatch):
    assert scripts.saved_claims(NAME, True, finished)[0].name == "T4"
    assert scripts.saved_claims(NAME, False, finished) is None

    with monkeypatch.context() as patch:
        source_of = scripts.source_of
        patch.setattr(scripts, "source_of", lambda module: source_of(module) + "#" * module.endswith("claims"))
        assert scripts.saved_claims(NAME, True, finished) is None

    record = finished / f"{NAME}.json"
    whole = record.read_text()
    for damaged in whole[:-9], json.dumps(json.loads(whole)["claims"]):
        record.write_text(damaged)
        assert scripts.saved_claims(NAME, True, finished) is None
    record.write_text(whole)
    (finished / f"{NAME}.png").unlink()
    assert scripts.saved_claims(NAME, True, finished) is None


@pytest.mark.slow
def test_a_failure_is_named_and_ends_in_an_error(tmp_path):
    (tmp_path / f"{NAME}.png").mkdir()
    with pytest.raises(SystemExit, match=f"These failed: {NAME}"):
        main(["--quick", "--out", str(tmp_path), NAME])


def test_the_gallery_replaces_only_what_is_marked():
    page = "before\n<!-- claims -->\nold\n<!-- end -->\nafter"
    assert gallery.filled(page, {"claims": r"\|"}) == "before\n<!-- claims -->\n\n\\|\n\n<!-- end -->\nafter"
