import warnings

import pytest

import jaxsim as js


@pytest.fixture
def attempt(tmp_path):
    """Gives a reader a file with this content, and returns its result with the notes, which are joined."""

    def call(reader, content, *arguments, **keywords):
        source = content
        if isinstance(content, str | bytes):
            (source := tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True, action="always") as notes:
            return reader(source, *arguments, **keywords), " ".join(str(own.message) for own in notes)

    return call


@pytest.fixture
def read(attempt):
    """Reads a series. The tests of games have their own."""

    def call(content, *arguments, **keywords):
        values, notes = attempt(js.read_series, content, *arguments, **keywords)
        return values.tolist(), notes

    return call
