"""The match methods. Each is a module that meets the contract in `base`."""

import importlib

from xmatch_db.matching.methods.base import Method


def method_class(name: str) -> type[Method]:
    """Imported on demand, so that a worker loads only its own."""
    return getattr(importlib.import_module(f"{__name__}.{name}"), name.capitalize())
