import os
import sys

import pytest

from jaxsim.run.progress import Progress


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_bar_shows_in_a_terminal_that_reports_no_size(monkeypatch):
    screen, terminal = os.openpty()
    with open(terminal, "w") as stream, open(screen, "rb", buffering=0) as shown, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with Progress(500, True):
            print("end", file=stream, flush=True)
        assert b"/500" in shown.readline()
