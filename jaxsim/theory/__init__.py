"""Closed forms and mean-field results. They use no model and no engine, so they are an independent check."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
