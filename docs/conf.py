"""Sphinx's settings. The pages are plain Markdown, and the reference is made from the docstrings."""

import inspect
import re
from typing import Any

from sphinx.application import Sphinx

import jaxsim

project, author, release = "jaxsim", "The jaxsim developers", jaxsim.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx_copybutton"]
templates_path = ["templates"]
exclude_patterns = ["templates"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
highlight_language = "none"

default_role = "py:obj"
autodoc_typehints = "none"  # The shapes are for readers of the source.
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_param = napoleon_use_rtype = False
python_maximum_signature_line_length = 100

html_theme, html_title = "sphinx_book_theme", "jaxsim"
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"use_download_button": False, "navigation_with_keys": False, "navbar_persistent": []}
html_static_path, html_css_files = ["static"], ["manual.css"]
copybutton_selector = "div:not(.highlight-text, .highlight-none) > div.highlight > pre"
copybutton_prompt_text = ">>> "


def as_restructured_text(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text: an indented paragraph is an equation, and only backticks mark anything."""
    paragraphs = []
    for text in "\n".join(lines).strip("\n").split("\n\n"):
        if text.startswith(" "):
            text = f".. code-block:: text\n\n{text}"
        elif not text.startswith(">>>"):
            text = re.sub(r"(`[^`]*`)(\w?)|[|*\\]|(?<=\w)_(?!\w)", _escaped, text)
        paragraphs.append(text)
    lines[:] = [*"\n\n".join(paragraphs).split("\n"), ""]


def _escaped(found: re.Match[str]) -> str:
    return f"\\{found[0]}" if not found[1] else f"{found[1]}\\ {found[2]}" if found[2] else found[0]


def plain_signature(
    app: Sphinx, what: str, name: str, item: Any, options: Any, signature: str | None, returned: Any
) -> tuple[str, None] | None:
    """That of a class's constructor, and not of Equinox's metaclass; with defaults that have no address in them."""
    if what not in ("class", "function", "method"):
        return None
    is_module = what == "class" and hasattr(item, "__dataclass_fields__")
    found = inspect.signature(item.__init__ if is_module else item).parameters.values()
    shown = [own.replace(annotation=own.empty) for own in found if own.name != "self" and own.name[0] != "_"]
    return re.sub(r"<function _?([\w<>]+) at \w+>", r"\1", str(inspect.Signature(shown))), None


def is_noise(app: Sphinx, what: str, name: str, item: Any, skip: bool, options: Any) -> bool | None:
    return True if name in ("count", "index") and inspect.ismethoddescriptor(item) else None


def without_aliases(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", without_aliases, priority=300)
    app.connect("autodoc-process-docstring", as_restructured_text, priority=400)  # Before Napoleon's.
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("autodoc-skip-member", is_noise)
