"""From text in any encoding to UTF-8 with plain line ends. It stays bytes, since a string can take four times that."""

import codecs
import json

import chardetng_py

PIECE = 2**22

_PLAIN = str.maketrans({"\ufeff": "", "\u200b": "", "\u200e": "", "\u200f": "", "−": "-"})
_PLAIN |= str.maketrans(dict.fromkeys("\xa0\u202f\u2009\u3000", " "))
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # Full-width forms.


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """Digits are the same in every code page, so a wrong one can only garble a name, or have a cell refused."""
    pieces = (data[at : at + PIECE] for at in range(0, len(data), PIECE))
    texts = codecs.iterdecode(pieces, encoding or _detected(data), "strict" if encoding else "replace")
    try:
        data = b"".join((text if text.isascii() else text.translate(_PLAIN)).encode() for text in texts)
    except UnicodeError:
        raise ValueError(f"it is no whole {encoding} text; it is damaged, or needs another --encoding") from None
    if b"\0" in (data := data.rstrip(b"\0\x1a")):
        raise ValueError("it is neither text nor a .npy file")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _detected(data: bytes) -> str:
    """JSON's rule tells the wide forms of Unicode. Firefox's detector tells the rest, and leans to Western Europe."""
    wide, top = json.detect_encoding(data), data[: data.find(b"\n", PIECE) + 1 or None]
    return chardetng_py.detect(top, allow_utf8=True, tld=b"uk") if wide == "utf-8" else wide
