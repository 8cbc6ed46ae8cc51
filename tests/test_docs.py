"""The manual's examples give the outputs that it shows, its links lead somewhere, and its reference is whole."""

import decimal
import math
import re

import pytest

import jaxsim as js
from docs.examples import EXAMPLE, PAGES, ROOT, outputs_of

pytestmark = pytest.mark.optimised

TEXTS = {page: page.read_text("utf-8") for page in PAGES}
FENCED = re.compile(r"^```(\S*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = r"-?\d+\.?\d*(?:e[+-]?\d+)?"
SCATTER = re.compile(r"<!-- Its plain numbers scatter by a factor of ([\d.]+)\. -->\n\n\Z")
"""This comment stands before an example whose numbers depend on the rounding of chaotic orbits, and have no errors."""


def before_doubts(output):
    """Another processor rounds chaotic orbits differently, so it may by chance have other doubts."""
    return re.sub(r"(?m)^jaxsim: note: Not .*\n", "", output).partition("\nDoubts:")[0]


def words(output):
    return re.findall(r"[^\W\d]{2,}", re.sub(NUMBER, "", before_doubts(output)))


def numbers(output):
    """Each number as it is written, with its error or with nothing."""
    return re.findall(rf"({NUMBER})(?: (?:±|\\pm) ({NUMBER}))?", before_doubts(output))


def is_close(shown, fresh, factor):
    (a, da), (b, db) = ((float(value), float(error or "nan")) for value, error in (shown, fresh))
    if shown[1] and fresh[1]:
        return abs(a - b) <= 6 * math.hypot(da, db) + 1e-3 * abs(a) and max(da, db) <= 8 * min(da, db) + 1e-6 * abs(a)
    last_digit = 10.0 ** decimal.Decimal(shown[0]).as_tuple().exponent
    if shown[0].lstrip("-").isdigit() and not factor:
        return a == b
    return abs(a - b) <= ((factor or 1.03) - 1) * min(abs(a), abs(b)) + 1.01 * last_digit


def agree(shown, fresh, factor=None):
    """Means agree within six errors, whole numbers exactly, and others to 3%, unless they scatter by a factor."""
    old, new = numbers(shown), numbers(fresh)
    same_form = words(shown) == words(fresh) and len(old) == len(new)
    return same_form and all(is_close(*pair, factor) for pair in zip(old, new, strict=True))


def test_outputs_agree_only_in_their_words_and_their_numbers():
    assert agree("mean 1.00 ± 0.01\n", "mean 1.02 ± 0.01\n\nDoubts:\n! Not converged")
    assert agree("[0.795 -0.01] of 256", "[0.79 -0.02] of 256")
    assert agree("395 died", "377 died", 1.2)
    for shown, fresh in [
        ("mean 1.00 ± 0.01", "mean 1.20 ± 0.01"),
        ("mean 1.00 ± 0.01", "mean 1.20 ± 0.30"),
        ("mean 1.00 ± 0.01", "variance 1.00 ± 0.01"),
        ("$0.81 \\pm 0.01$", "$0.91 \\pm 0.01$"),
        ("[0.4055 0.9163]", "[0.4055 0.8163]"),
        ("1.00 ± 0.01  256  0", "1.00 ± 0.01  255  1"),
        ("[1. 2.]", "[1. 2. 3.]"),
    ]:
        assert not agree(shown, fresh)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(TEXTS[page])], ids=lambda page: page.stem)
def test_the_examples_give_their_outputs(page, tmp_path):
    for example, fresh in zip(EXAMPLE.finditer(TEXTS[page]), outputs_of(page, tmp_path), strict=True):
        scatter, (_, code, shown) = SCATTER.search(TEXTS[page][: example.start()]), example.groups("")
        assert agree(shown, fresh, scatter and float(scatter[1])), (
            f"{code}\nnow prints\n{fresh}\nRun: make examples ONLY={page.stem}"
        )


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
