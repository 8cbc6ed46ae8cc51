"""The choices with which a user settles how a file is read."""

import codecs
import dataclasses
import numbers
from collections.abc import Collection
from typing import Any

from jaxsim.readers.cells import ONE_COLUMN

SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": ONE_COLUMN}


@dataclasses.dataclass(frozen=True)
class Options:
    """Those that both readers take. `read_series` says what they mean."""

    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    footer: int | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.separator is not None:
            separator = SEPARATORS.get(self.separator, self.separator)
            if not isinstance(separator, str) or len(separator) != 1 or separator.isalnum() or separator in '"\r\n':
                raise ValueError(f"separator must be one sign such as ';', or tab, space or none; not {separator!r}")
            object.__setattr__(self, "separator", separator)
        for name, lines in ("header", self.header), ("footer", self.footer):
            if lines is not None and not (isinstance(lines, numbers.Integral) and lines >= 0):
                raise ValueError(f"{name} must be a number of lines, from 0, not {lines!r}")
        try:
            if self.encoding is not None:
                b"".decode(codecs.lookup(self.encoding).name), "0".encode(self.encoding)
        except (LookupError, TypeError):
            raise ValueError(f"encoding must be a name such as utf-8 or cp1251, not {self.encoding!r}") from None

    def unless_given(self, **known: Any) -> "Options":
        return dataclasses.replace(self, **{name: own for name, own in known.items() if getattr(self, name) is None})


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
