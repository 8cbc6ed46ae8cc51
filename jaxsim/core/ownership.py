"""Tells a user's code from that of jaxsim and of the installed libraries."""

import functools
import inspect
import os
import site
import sys
import sysconfig
from typing import Any

import jax

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), *jax.__path__)
_OURS = os.path.dirname(os.path.dirname(__file__)) + os.sep


def is_users_file(file: str | None) -> bool:
    return file is not None and not file.startswith((*_LIBRARIES, _OURS, "<frozen"))


def is_users_function(item: Any) -> bool:
    return inspect.isfunction(item) and is_users_file(item.__code__.co_filename)


@functools.cache
def is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or kind.__module__ == "__main__" or is_users_file(getattr(module, "__file__", None))
