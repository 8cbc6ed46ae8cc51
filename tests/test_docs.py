"""The manual's examples give the outputs that it shows, its links lead somewhere, and its reference is whole."""

import re

import pytest

import jaxsim as js
from docs.examples import EXAMPLE, PAGES, ROOT, outputs_of

pytestmark = pytest.mark.optimised

TEXTS = {page: page.read_text("utf-8") for page in PAGES}
FENCED = re.compile(r"^```(\S*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = r"-?\d+\.?\d*(?:e[+-]?\d+)?"


def before_doubts(output):
    """Another processor rounds chaotic orbits differently, so it may by chance have other doubts."""
    return re.sub(r"(?m)^jaxsim: note: Not .*\n", "", output).partition("\nDoubts:")[0]


def words(output):
    return re.findall(r"[^\W\d]{2,}", re.sub(NUMBER, "", before_doubts(output)))


def means(output):
    return [tuple(map(float, own)) for own in re.findall(rf"({NUMBER}) ± ({NUMBER})", before_doubts(output))]


def agree(shown, fresh):
    if words(shown) != words(fresh):
        return False
    pairs = zip(means(shown), means(fresh), strict=len(means(shown)) == len(means(fresh)))
    return all(abs(a - b) <= 6 * (da**2 + db**2) ** 0.5 + 1e-3 * abs(a) for (a, da), (b, db) in pairs)


def test_outputs_agree_only_in_their_words_and_within_their_errors():
    assert agree("mean 1.00 ± 0.01\n", "mean 1.02 ± 0.01\n\nDoubts:\n! Not converged")
    assert not agree("mean 1.00 ± 0.01", "mean 1.20 ± 0.01")
    assert not agree("mean 1.00 ± 0.01", "variance 1.00 ± 0.01")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(TEXTS[page])], ids=lambda page: page.stem)
def test_the_examples_give_their_outputs(page, tmp_path):
    for (_, code, shown), fresh in zip(EXAMPLE.findall(TEXTS[page]), outputs_of(page, tmp_path), strict=True):
        assert agree(shown, fresh), f"{code}\nnow prints\n{fresh}\nRun: make examples ONLY={page.stem}"


def test_no_example_is_in_a_language_that_is_not_run():
    kinds = {kind for text in TEXTS.values() for kind, _ in FENCED.findall(text)}
    assert kinds <= {"python", "sh", "text", "json", "", "{toctree}", "{eval-rst}"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", TEXTS.get(page, "")), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings)}


def test_links_and_pictures_lead_somewhere():
    local = re.compile(r'(?:\]\(|<img src=")(?!https://)([^)#"]*)#?([^)"]*)[)"]')
    links = [
        ((page.parent / file).resolve() if file else page, anchor)
        for page, text in TEXTS.items()
        for file, anchor in local.findall(FENCED.sub("", text))
    ]
    assert [(path, anchor) for path, anchor in links if not path.exists() or anchor not in anchors(path)] == []
    assert {*ROOT.glob("docs/figures/*")} - {path for path, _ in links} == set()


@pytest.mark.parametrize(
    "package", [js, js.models, js.plot, js.series, js.theory, js.tuning], ids=lambda own: own.__name__
)
def test_the_reference_lists_every_public_name(package):
    page = ROOT / "docs/reference" / f"{package.__name__.replace('jaxsim', 'api').replace('.', '-')}.md"
    others = {"CATALOGUE", "models", "plot", "series", "theory", "tuning"}
    assert set(re.findall(r"(?m)^   (\w+)$", TEXTS[page])) == set(package.__all__) - others
