"""Names that are safe and convenient in SQL, made from whatever users type."""

import re
import unicodedata
from collections.abc import Collection

from xmatch_db.core.errors import UsageError

OBJECT_NAME_BYTES = 45  # leaves room for a result table's suffix within PostgreSQL's 63
COLUMN_NAME_BYTES = 63


def _plain(text: str, limit_bytes: int) -> str:
    """Put text in lower case, with `_` for each run of punctuation, and shorten it to `limit_bytes`."""
    name = re.sub(r"\W+", " ", unicodedata.normalize("NFC", text).lower()).strip().replace(" ", "_")
    if len(name.encode()) <= limit_bytes:
        return name
    import hashlib  # rarely needed, and loading OpenSSL slows every command

    # The digest keeps long names apart when they differ only at the end.
    digest = hashlib.sha256(name.encode()).hexdigest()[:6]
    return name.encode()[: limit_bytes - 7].decode(errors="ignore") + "_" + digest


def object_name(text: str) -> str:
    """Return the name under which a catalogue, master list or run is stored: `Gaia DR3` gives `gaia_dr3`."""
    name = _plain(text, OBJECT_NAME_BYTES)
    if not name:
        raise UsageError(f"{text!r} cannot be a name: use at least one letter or digit.")
    return name


def is_temporary(name: str) -> bool:
    """Whether a catalogue, run or table of this name lives only in one session: see `store.scratch`.

    Such a name holds a dot or a space, as `gaia.vot` and `left table` do, and as no stored name can.
    """
    return "." in name or " " in name


def is_descriptor(path: object) -> bool:
    """Whether a file's name is that of a resource descriptor for DaCHS."""
    return str(path).lower().endswith(".rd")


def column_name(text: str, taken: Collection[str]) -> str:
    """Make a column name from `text`, adding `_2`, `_3` and so on until it is not among `taken`."""
    name = base = _plain(text, COLUMN_NAME_BYTES) or "column"
    number = 1
    while name in taken:
        number += 1
        name = _plain(f"{base}_{number}", COLUMN_NAME_BYTES)
    return name
