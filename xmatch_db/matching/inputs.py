"""What a match is given, as catalogues: names are looked up, and files and tables are loaded."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xmatch_db.core.errors import NameTakenError, NotFoundError
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.version import __version__
from xmatch_db.store import registry
from xmatch_db.store.transaction import Transaction


@dataclass(frozen=True)
class Input:
    """One side of a match, before it is a catalogue."""

    name: str
    table: Any = None  # a path or a table in memory, unless it names a catalogue


def stem(path: str | os.PathLike[str]) -> str:
    """The catalogue name for a file: its stem as given, not a link's target's. FILE#TABLE adds the table."""
    name = Path(os.path.normpath(Path(path).absolute())).name
    file, _, table = (name, "", "") if Path(path).exists() or "#" not in name else name.rpartition("#")
    return object_name(f"{Path(re.sub(r'(?i)[.](gz|bz2|xz)$', '', file)).stem} {table}")


def identify(tx: Transaction, given: Sequence[Any]) -> list[Input]:
    """Name each input. A string is a catalogue if it is spelled as one and that exists, and is else a path."""
    inputs: list[Input] = []
    for each in given:
        is_name = isinstance(each, str) and re.fullmatch(r"[^./\\]*\w[^./\\]*", each)
        if isinstance(each, Input):
            inputs.append(each)
        elif is_name and (registry.catalogs(tx, object_name(each)) or not Path(each).exists()):
            inputs.append(Input(object_name(each)))
        elif not isinstance(each, str | os.PathLike) or each == "-":
            inputs.append(Input("left_table" if each is given[0] else "right_table", each))
        elif Path(each).exists() or Path(os.fspath(each).rpartition("#")[0]).is_file():  # FILE#TABLE
            inputs.append(Input(stem(each), Path(each).absolute()))
        elif isinstance(each, str) and re.search(r"\w", each) and registry.catalogs(tx, object_name(each)):
            inputs.append(Input(object_name(each)))
        else:
            raise NotFoundError(f"There is no file {each}, and no catalogue of that name. Check the path.")

    # Two different files may share a stem.
    taken: dict[str, Any] = {each.name: None for each in inputs if each.table is None}
    for place, each in enumerate(inputs):
        name, number = each.name, 1
        while each.table is not None and not _same(taken.setdefault(name, each.table), each.table):
            number += 1
            name = object_name(f"{each.name}_{number}")
        inputs[place] = Input(name, each.table)
    return inputs


def _same(one: Any, other: Any) -> bool:
    return one is other or (isinstance(one, Path) and isinstance(other, Path) and one.samefile(other))


def catalog_of(tx: Transaction, given: Input, index: str, notes: Notes, *, replace: bool) -> tuple[CatalogRecord, bool]:
    """An input's catalogue, loaded now unless the same file was loaded before, and whether it was loaded now."""
    if given.table is None:
        record = registry.get_catalog(tx, given.name)
        if record.kind == "attached":
            from xmatch_db.catalogs.attach import refreshed

            record = refreshed(tx, record, notes)
        return record, False
    from xmatch_db.catalogs.index import with_index
    from xmatch_db.catalogs.ingest import Load, load_catalog

    old, fingerprint = registry.find(tx, given.name), _fingerprint(given.table)
    if isinstance(old, CatalogRecord) and fingerprint and old.fingerprint == fingerprint:
        notes.note(f"Using catalogue {old.name}, which was loaded from this same file.")
        for warning in old.warnings:
            notes.warn(warning)
        record = old if index in ("auto", *old.indexes) else with_index(tx, old, index, notes)
        _say_how_read(record, notes)
        return record, False
    if old and old.named_by_user and not replace:
        raise NameTakenError(
            f"This input would become {given.name}, which is already {old.what}. Give that name to match it, "
            "load the input under another name with `ingest`, or add --replace."
        )
    load = Load([given.table], given.name, LoadOptions(replace=True, index=index), ColumnOptions(), fingerprint)
    record, _ = load_catalog(tx, load, notes)
    notes.note(
        f"Loaded {record.origin[0]} as catalogue {record.name}, with {plural(record.row_count, 'source')}"
        f"{', in place of an earlier file of that name' if old else ''}."
    )
    _say_how_read(record, notes)
    return record, True


def _say_how_read(record: CatalogRecord, notes: Notes) -> None:
    notes.note(f"{record.name}: " + "; ".join(f"{key}: {value}" for key, value in record.column_mapping.items()) + ".")


def _fingerprint(table: Any) -> str:
    """A digest of a file's content. Empty for a folder, a pipe or a description of other files."""
    if (
        not (isinstance(table, Path) and table.is_file())
        or table.name.lower().startswith("readme")
        or table.suffix == ".dat"
    ):
        return ""
    with table.open("rb") as file:
        # Another version may read the file in another way.
        return hashlib.file_digest(file, lambda: hashlib.sha256(__version__.encode())).hexdigest()
