import pytest

from jaxsim.engine.backends.kernel import launchers


@pytest.fixture(autouse=True)
def with_warp(monkeypatch):
    pytest.importorskip("warp")
    monkeypatch.setattr(launchers, "has_warp", lambda: True)
