"""The `jaxsim` command. Nothing here imports JAX before it is needed, so that help appears at once."""

from jaxsim.cli.entry import main

__all__ = ["main"]
