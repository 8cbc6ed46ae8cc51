"""Fonts for letters that a figure's own font lacks, such as those of Chinese labels."""

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def lend_fonts(figure: Figure) -> None:
    """Let each text fall back on installed fonts that have its letters."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            lacking = frozenset(sign for sign in text.get_text() if sign > "~" and not own.get_char_index(ord(sign)))
            text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *_families_with(lacking)])])


@functools.lru_cache(256)
def _families_with(letters: frozenset[str]) -> list[str]:
    """As few as will do, and those without serifs first."""
    fonts = [own for own in font_manager.fontManager.ttflist if own.style == "normal" and "Resort" not in own.name]
    offers: dict[str, set[str]] = {}
    for font in sorted(fonts, key=lambda own: ("Sans" not in own.name, own.name)) if letters else ():
        if font.name not in offers:
            with contextlib.suppress(OSError, RuntimeError):
                loaded = font_manager.get_font(font.fname)
                if len(
                    offers.setdefault(font.name, {own for own in letters if loaded.get_char_index(ord(own))})
                ) == len(letters):
                    return [font.name]
    best = max(offers, key=lambda name: len(offers[name]), default=None)
    return [best, *_families_with(letters - offers[best])] if best and offers[best] else []
