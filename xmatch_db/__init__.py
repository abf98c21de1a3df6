"""Cross-match sky catalogues inside PostgreSQL. Start with `crossmatch`, or `connect`. What this exports is public."""

import importlib
from typing import TYPE_CHECKING, Any

from xmatch_db.core.errors import (
    DatabaseError,
    InputError,
    LimitError,
    NameTakenError,
    NotFoundError,
    UsageError,
    XmatchError,
)
from xmatch_db.core.version import __version__

if TYPE_CHECKING:
    from xmatch_db.api.catalogs import simulate
    from xmatch_db.api.database import Database, connect, crossmatch, group
    from xmatch_db.api.handles import Catalog, Run
    from xmatch_db.science.bayes import effective_variance, log10_bayes_factor
    from xmatch_db.science.priors import PriorFit, initial_prior, iterate_prior, posterior
    from xmatch_db.science.psf import composite_psf, composite_psf_from_images
    from xmatch_db.web import create_app, serve

__all__ = [
    "Catalog",
    "Database",
    "DatabaseError",
    "InputError",
    "LimitError",
    "NameTakenError",
    "NotFoundError",
    "PriorFit",
    "Run",
    "UsageError",
    "XmatchError",
    "__version__",
    "composite_psf",
    "composite_psf_from_images",
    "connect",
    "create_app",
    "crossmatch",
    "effective_variance",
    "group",
    "initial_prior",
    "iterate_prior",
    "log10_bayes_factor",
    "posterior",
    "serve",
    "simulate",
]

# A public name is imported when it is used, from the first of these that has it. This lets the command
# line start without numpy.
_MODULES = ("api.database", "api.handles", "api.catalogs", "science.bayes", "science.priors", "science.psf", "web")


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
