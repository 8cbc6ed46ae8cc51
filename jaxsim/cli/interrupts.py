"""Ctrl-C, which Python can lose within an import or a garbage collection."""

import _thread
import os
import signal
import sys
import threading
import traceback
from types import FrameType
from typing import Any

STATUS = 130


def heed_always() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = _raise_again


def interrupt(number: int, frame: FrameType | None) -> None:
    """An import would turn the exception into another, or crash; and it has nothing to save."""
    if any(own.f_code.co_filename.startswith("<frozen importlib") for own, _ in traceback.walk_stack(frame)):
        os.write(2, b"jaxsim: interrupted\n")
        os._exit(STATUS)
    raise KeyboardInterrupt


def _raise_again(lost: Any) -> None:
    if issubclass(lost.exc_type, KeyboardInterrupt):
        threading.Timer(0.01, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)
