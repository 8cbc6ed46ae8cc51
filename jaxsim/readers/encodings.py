"""From text in any encoding to UTF-8 with plain line ends. It stays bytes, since a string can take four times that."""

import codecs
import re

PIECE = 2**22

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932", "cp949", "gb18030"]
ENCODINGS += ["big5hkscs", "cp874", *(f"cp{page}" for page in range(1250, 1258))]
"""Those that are detected: Unicode's, and Windows's code pages."""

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
    import chardet

    words = b" ".join(dict.fromkeys(re.split(rb"[-\d.,;:\s]{3,}", data[:PIECE])))  # Numbers would drown them.
    return chardet.detect(words, include_encodings=ENCODINGS, no_match_encoding="utf-8")["encoding"] or "utf-8"
