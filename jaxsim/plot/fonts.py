"""Fonts for letters that a figure's own font lacks, such as those of Chinese labels."""

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def lend_fonts(figure: Figure) -> str:
    """Let each text fall back on installed fonts that have its letters. Returns the letters that none has."""
    lacking = {text: letters for text in figure.findobj(Text) if (letters := _lacking(text))}
    if any(_families_with(letters)[1] for letters in lacking.values()):
        _add_new_fonts()
    for text, letters in lacking.items():
        text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *_families_with(letters)[0]])])
    return "".join(sorted({own for letters in lacking.values() for own in _families_with(letters)[1]}))


def _lacking(text: Text) -> frozenset[str]:
    letters = frozenset(sign for sign in text.get_text() if sign > "~")
    return letters and letters - _letters_in(font_manager.findfont(text.get_fontproperties()), letters)


@functools.lru_cache(4096)
def _letters_in(file: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(own for own in letters if font.get_char_index(ord(own)))


def _families_with(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Return the families that have some of the letters, the fullest first; and the letters that none has."""
    faces = {
        own.name: own.fname for own in font_manager.fontManager.ttflist if (own.style, own.weight) == ("normal", 400)
    }
    offers = {
        name: found for name, file in faces.items() if "Resort" not in name and (found := _letters_in(file, letters))
    }
    return sorted(offers, key=lambda name: (-len(offers[name]), "Sans" not in name, name)), letters.difference(
        *offers.values()
    )


def _add_new_fonts() -> None:
    """Matplotlib lists the machine's fonts when it is first used, and never learns of one that is installed later."""
    known = {own.fname for own in font_manager.fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - known):
        with contextlib.suppress(OSError, RuntimeError, ValueError, KeyError):
            font_manager.fontManager.addfont(file)
