import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for page in PAGES}


@pytest.mark.parametrize("page", [name for name, blocks in EXAMPLES.items() if blocks])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(EXAMPLES[page]), {"__name__": __name__})


def test_links_lead_somewhere():
    local = re.compile(r"\]\((?!https://)([^)#]+)")
    links = [page.parent / link for page in PAGES for link in local.findall(page.read_text("utf-8"))]
    assert links
    assert [link for link in links if not link.exists()] == []
