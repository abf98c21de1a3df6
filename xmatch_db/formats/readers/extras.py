"""Libraries that only some formats need, and that are installed as extras."""

import importlib
from typing import Any

from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.files import File


def extra_module(name: str, extra: str, file: File, what: str) -> Any:
    """Import the module `name`, or say which `extra` installs it. `what` is the file's kind: "an HDF5 file"."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{file.origin} is {what}, and reading it needs {name}. Install it with `pip install 'xmatch-db[{extra}]'`."
        ) from None
