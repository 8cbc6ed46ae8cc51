"""From text in any encoding to UTF-8 with plain line ends. It stays bytes, since a string can take four times that."""

import codecs
import re

from jaxsim import calls

PIECE = 2**22

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"\ufeff": "", "\u200b": "", "\u200e": "", "\u200f": "", "−": "-"})
_PLAIN |= str.maketrans(dict.fromkeys("\xa0\u202f\u2009\u3000", " "))
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # Full-width forms.

_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp874", "cp932", "gbk", "cp949", "big5"]
_WESTERN = ["äöüßé", "àâçéèêëîïôùûœ", "áéíóúüñ¿¡", "áàâãçéêíóôõú", "àèéìòù", "åäöæøé"]
"""The further letters of some languages. Text that keeps to one of them needs no detector, which would need more."""
_SIGNS = "€£¥°µ²±§©®™×·–—‘’“”„«»…‰½¼¾\xa0"


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    encoding = encoding or _evident(data)
    if encoding or not data.isascii():
        try:
            data = _recoded(data, encoding or "utf-8", "strict")
        except UnicodeError:
            if encoding:
                raise ValueError(
                    f"it is no whole {encoding} text; it is damaged, or needs another --encoding"
                ) from None
            data = _recoded(data, _code_page(data), "replace")  # Digits are the same in every code page.
    if b"\0" in (data := data.rstrip(b"\0\x1a")):
        raise ValueError("it is neither text nor a .npy file")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _evident(data: bytes) -> str | None:
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    unmarked = None if max(even, odd) <= len(data[:4000]) / 4 else "utf-16-be" if even > odd else "utf-16-le"
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), unmarked)


def _recoded(data: bytes, encoding: str, errors: str) -> bytes:
    pieces = codecs.iterdecode((data[at : at + PIECE] for at in range(0, len(data), PIECE)), encoding, errors)
    return b"".join((text if text.isascii() else text.translate(_PLAIN)).encode() for text in pieces)


def _code_page(data: bytes) -> str:
    import charset_normalizer

    first = re.search(rb"[\x80-\xff]", data).start()  # type: ignore[union-attr]
    words = [own for own in re.split(rb"[\s,;\"]", data[max(first - 40, 0) : first + 2**16]) if not own.isascii()]
    sample = b" ".join(list(dict.fromkeys(words))[:300]) + b" "
    western = sample.decode("cp1252", "replace").lower()
    letters = set(re.sub(r"[\0-\x7f]", "", western)) - set(_SIGNS)
    if b"\0" in data or (any(letters <= set(own) for own in _WESTERN) and not re.search(r"[^\0-\x7f]{3}", western)):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample * (1 + 200 // len(sample)), cp_isolation=_CODE_PAGES).best()
    encoding, line = best.encoding if best else "cp1252", data.count(b"\n", 0, first) + 1
    ours, other = (words[0].decode(own, "replace")[:30] for own in (encoding, "cp1252"))
    calls.warn(
        f"the encoding was guessed to be {encoding}, in which line {line} has {ours!r}"
        f"{f' and not {other!r}' * (ours != other)}; if that is wrong, give the --encoding"
    )
    return encoding
