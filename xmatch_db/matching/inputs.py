"""What a match is given, as catalogues: names are looked up, and files and tables are loaded."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xmatch_db.core import network
from xmatch_db.core.errors import NameTakenError, NotFoundError, UsageError
from xmatch_db.core.methods import roles
from xmatch_db.core.names import is_temporary, object_name
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options import flag
from xmatch_db.core.options.sides import SideOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.version import __version__
from xmatch_db.core.wording import for_input, reading_input
from xmatch_db.store import makers, registry
from xmatch_db.store.transaction import Transaction

if TYPE_CHECKING:
    from xmatch_db.catalogs.ingest import Load
    from xmatch_db.store.building import Builder

_OWN_ROWS = " with other rows"  # ends a fingerprint


@dataclass(frozen=True)
class Input:
    """One side of a match, before it is a catalogue."""

    name: str
    table: Any = None  # a path, a table in memory or a remote source's `Address`, unless it names a catalogue
    options: SideOptions = field(default_factory=SideOptions)
    loader: "Callable[[Transaction, Load, Notes], CatalogRecord] | None" = None  # in place of the plain load
    is_remote: bool = False


@dataclass(frozen=True)
class Loaded(CatalogRecord):
    """The catalogue of a file, table or remote source that a match was given, whose options go to that match."""

    role: str = "left"

    def remedy(self, options: str) -> str:
        """The option as the match takes it."""
        return f"`{for_input(self.role, options)}`"


def stem(path: str | os.PathLike[str]) -> str:
    """The catalogue name for a file: its stem as given, not a link's target's. FILE#TABLE adds the table."""
    name = Path(os.path.normpath(Path(path).absolute())).name
    file, _, table = (name, "", "") if Path(path).exists() or "#" not in name else name.rpartition("#")
    return object_name(f"{Path(re.sub(r'(?i)[.](gz|bz2|xz)$', '', file)).stem} {table}")


def identify(tx: Transaction, given: Sequence[Any], options: Sequence[SideOptions] = ()) -> list[Input]:
    """Name each input. A string is a catalogue if it is spelled as one and that exists, and is else a path."""
    inputs: list[Input] = []
    for each in given:
        is_name = isinstance(each, str) and re.fullmatch(r"[^./\\]*\w[^./\\]*", each)
        if isinstance(each, Input):
            inputs.append(each)
        elif each is None:
            raise UsageError("An input is None. Give a path, a table or a catalogue's name.")
        elif network.has_prefix(each) and not _is_local(tx, each):
            inputs.append(_remote(each, is_left=not inputs))
        elif is_name and (registry.catalogs(tx, object_name(each)) or not Path(each).exists()):
            inputs.append(Input(object_name(each)))
        elif not isinstance(each, str | os.PathLike) or each == "-":
            inputs.append(Input("left_table" if each is given[0] else "right_table", each))
        elif Path(each).exists() or Path(os.fspath(each).rpartition("#")[0]).is_file():  # FILE#TABLE
            inputs.append(Input(stem(each), Path(each).absolute()))
        elif isinstance(each, str) and re.search(r"\w", each) and registry.catalogs(tx, object_name(each)):
            inputs.append(Input(object_name(each)))
        else:
            path = network.shown_path(each)
            raise NotFoundError(f"There is no file {path}, and no catalogue of that name. Check the path.")

    for place, (role, its_options) in enumerate(zip(roles(len(inputs)), options, strict=False)):
        if not inputs[place].is_remote and (names := list(its_options.fetch.given())):
            raise UsageError(
                f"The {role} option {names[0]!r} is for a remote source, and {inputs[place].name} is none."
            )
        if inputs[place].table is None and (names := list(its_options.given())):
            remedy = registry.get_catalog(tx, inputs[place].name).remedy(f"{flag(names[0])} ...")
            raise UsageError(
                f"{inputs[place].name} is stored, so it takes no {role} options: its columns were read when it was "
                f"loaded. {remedy} reads them anew, or give the match its file."
            )
        inputs[place] = replace(inputs[place], options=its_options)

    # Two different files may share a stem, and one file may be read in two ways.
    taken = {each.name: each for each in inputs if each.table is None}
    for place, each in enumerate(inputs):
        name, number = each.name, 1
        while each.table is not None and not _same(taken.setdefault(name, each), each):
            number += 1
            name = object_name(f"{each.name}_{number}")
        inputs[place] = replace(each, name=name)
    return inputs


def _is_local(tx: Transaction, text: str) -> bool:
    """Whether a file or a catalogue has this name, though it is spelt as a remote source."""
    paths = text, text.rpartition("#")[0]
    return any(map(os.path.exists, paths)) or bool(registry.catalogs(tx, object_name(text)))


def _remote(source: str, *, is_left: bool) -> Input:
    network.require_permission(source)
    if is_left:
        raise UsageError(
            f"{network.without_secrets(source)} is a remote source, which can only be a right side: it is fetched "
            "around the left one. Swap the two, or store a part of it first with `xmatch-db fetch`."
        )
    from xmatch_db.formats.remote import addresses

    address = addresses.parse(source)
    return Input(address.name, address, is_remote=True)


def _same(one: Input, other: Input) -> bool:
    is_one_file = isinstance(one.table, Path) and isinstance(other.table, Path) and _same_file(one.table, other.table)
    return (one.table is other.table or is_one_file) and repr(one.options) == repr(other.options)


def _same_file(one: Path, other: Path) -> bool:
    return one == other or (one.exists() and other.exists() and one.samefile(other))  # FILE#TABLE does not exist


def turn(given: Input) -> tuple[bool, str]:
    """A key that puts inputs in the order for `catalog_of`: stored ones by name, and then the others as they came."""
    return (False, given.name) if given.table is None else (True, "")


def catalog_of(
    tx: Transaction, given: Input, role: str, index: str, notes: Notes, *, force: bool, builder: "Builder | None" = None
) -> tuple[CatalogRecord, bool]:
    """An input's catalogue, loaded now unless the same file was loaded before, and whether it was loaded now.

    With a `builder`, its table may be there only after that one's `finish`.
    """
    if given.table is None:
        record = registry.get_catalog(tx, given.name)
        if record.kind == "attached":
            from xmatch_db.catalogs.attach import refreshed

            record = refreshed(tx, record, notes)
        return record, False
    with reading_input(role):
        record, is_new = _loaded(tx, given, index, notes, builder, force=force)
    notes.note(f"{record.name}: " + "; ".join(f"{key}: {value}" for key, value in record.column_mapping.items()) + ".")
    return Loaded(**vars(record), role=role), is_new


def _loaded(
    tx: Transaction, given: Input, index: str, notes: Notes, builder: "Builder | None", *, force: bool
) -> tuple[CatalogRecord, bool]:
    from xmatch_db.catalogs.index import with_index
    from xmatch_db.catalogs.ingest import Load, load_catalog

    if is_temporary(given.name):  # zones are the quickest to build, and leave no extension behind
        fingerprint, index = "", "zones" if index == "auto" else index
    else:
        fingerprint = _fingerprint(given)
    how = replace(given.options.load, replace=True, index=index)
    load, old = Load([given.table], given.name, how, given.options.columns, fingerprint), registry.find(tx, given.name)
    if (
        isinstance(old, CatalogRecord)
        and fingerprint
        and old.fingerprint in (fingerprint, fingerprint + _OWN_ROWS)
        and _serves(tx, given, load, old, notes)
    ):
        notes.note(f"Using catalogue {old.name}, which was loaded from this same file.")
        for warning in old.warnings:
            notes.warn(warning)
        return old if index in ("auto", *old.indexes) else with_index(tx, old, index, notes), False
    if old and old.named_by_user and not force:
        raise NameTakenError(
            f"This input would become {given.name}, which is already {old.what}. Give that name to match it, "
            "load the input under another name with `ingest`, or add --replace."
        )
    if old and not force and (maker := makers.other_maker(tx.pg, old)):
        raise NameTakenError(
            f"This input would become {given.name}, which is already {old.what} that {maker} made. "
            "Load the input under another name with `ingest`, use `crossmatch`, or add --replace."
        )
    record = (
        given.loader(tx, load, notes) if given.loader else load_catalog(tx, replace(load, builder=builder), notes)[0]
    )
    notes.note(
        f"Loaded {record.origin[0]} as catalogue {record.name}, with {plural(record.row_count, 'source')}"
        f"{', in place of an earlier file of that name' if old else ''}."
    )
    return record, True


def _serves(tx: Transaction, given: Input, load: "Load", old: CatalogRecord, notes: Notes) -> bool:
    """Whether a catalogue of the same file will do. An input's own loader must see the rows, and read them alike."""
    if not given.loader:
        return old.fingerprint == load.fingerprint
    with tx.pg.transaction(force_rollback=True):
        record = given.loader(tx, replace(load, options=replace(load.options, dry_run=True)), notes)
    return (record.row_count, record.column_mapping) == (old.row_count, old.column_mapping)


def with_own_rows(load: "Load") -> "Load":
    """Mark a load whose sources or ids differ from those of a plain load of its file, so that it stands in for none."""
    return replace(load, fingerprint=load.fingerprint and load.fingerprint + _OWN_ROWS)


def _fingerprint(given: Input) -> str:
    """A digest of a file's content and options. Empty for a folder, a pipe, or an input that involves other files."""
    table, options = given.table, given.options.given()
    if (
        not (isinstance(table, Path) and table.is_file())
        or options.keys() & {"moc", "psfs"}
        or table.name.lower().startswith("readme")
        or table.suffix == ".dat"
    ):
        return ""
    with table.open("rb") as file:
        # Another version may read the file in another way.
        start = __version__ + (repr(options) if options else "")
        return hashlib.file_digest(file, lambda: hashlib.sha256(start.encode())).hexdigest()
