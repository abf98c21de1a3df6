"""The match methods. Each is a subclass of `base.Method`, and nothing outside this package knows one by name."""

import pkgutil

from xmatch_db.core.errors import InputError
from xmatch_db.core.methods import METHODS
from xmatch_db.matching.methods.base import Method


def register(name: str, method: type[Method]) -> None:
    """Make `--method name` run a class from outside this package. The class must stand at the top of its module."""
    METHODS[name] = f"{method.__module__}:{method.__name__}"


def method_class(name: str) -> type[Method]:
    """The class of the method `name`. It is imported only now, so that a worker loads just the one that it runs."""
    if name not in METHODS:
        raise InputError(
            f"This run was made by the method {name}, which is not installed here. Its tables can still be read in SQL."
        )
    return pkgutil.resolve_name(METHODS[name])
