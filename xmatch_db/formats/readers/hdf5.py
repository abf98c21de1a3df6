"""Tables in HDF5 files, read with h5py: a dataset of records, a group with a dataset for each column, or a DataFrame.

Astropy reads only the first kind, and only whole.
"""

import pickletools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import some_of
from xmatch_db.formats.readers.astropy_meta import parse_header, with_header
from xmatch_db.formats.readers.choice import Candidate, choose_table
from xmatch_db.formats.readers.extras import extra_module
from xmatch_db.formats.readers.files import File, check_unpacking
from xmatch_db.formats.readers.frames import meta_frame, table_frames
from xmatch_db.formats.readers.typed import described, typed_source
from xmatch_db.formats.readers.values import from_numbers
from xmatch_db.formats.source import BATCH_ROWS, Source

_ASTROPY_HEADER = ".__table_column_meta__"  # what astropy adds to a table's name, for the dataset that describes it
# Datasets that describe a table and are none: astropy's header, PyTables's indexes, and pandas's categories.
_PRIVATE = re.compile(rf"{_ASTROPY_HEADER}$|(^|/)_i_|/meta/[^/]+/meta/table$")
_BLOCK_BYTES = 32 << 20


@dataclass(frozen=True)
class _Part:
    """Where a column's values are: in a dataset, perhaps in one field of its records, perhaps in one item of that."""

    column: Column
    path: str
    field: str | None = None
    item: int | None = None
    is_encoded: bool = False  # by pandas: as a pickle, as the codes of categories, or as the ticks of dates
    null: bytes | None = None


@dataclass
class _Table:
    path: str
    row_count: int
    parts: list[_Part] = field(default_factory=list)


def read_hdf5(file: File) -> Source:
    """Read one table of an HDF5 file, with the units and descriptions in its attributes or in astropy's header."""
    with _opened(file) as root:
        tables = _tables(root)
        if not tables:
            raise InputError(f"{file.origin} is an HDF5 file with no table, perhaps an image. Give a catalogue.")
        candidates = [
            Candidate(at, one.path, [part.column.name for part in one.parts], one.row_count > 0)
            for at, one in enumerate(tables)
        ]
        table = tables[choose_table(file, candidates)]
        datasets = [root[path] for path in {part.path for part in table.parts}]
        if (header := root.get(table.path + _ASTROPY_HEADER)) is not None:
            _check(file, [header])
            header = parse_header([line.decode(errors="replace") for line in header[()]])
        _check(file, datasets)
        types = [_arrow_type(part, root, table.row_count) for part in table.parts]
        frame = meta_frame(_attributes(root[table.path or "/"])) or meta_frame(_attributes(root))
        step = max(1, min(BATCH_ROWS, _BLOCK_BYTES * table.row_count // max(1, sum(each.nbytes for each in datasets))))

    def arrays(places: Sequence[int]) -> Iterator[list[pa.Array]]:
        parts = [table.parts[place] for place in places]
        for start in range(0, table.row_count, step):
            with _opened(file) as root:
                blocks = {path: root[path][start : start + step] for path in {part.path for part in parts}}
            yield [_array(_values(part, blocks[part.path]), part.null) for part in parts]

    columns = [part.column for part in table.parts]
    source = typed_source(
        file.origin, columns, types, arrays, file.notes, table.row_count, table_frames(columns, frame)
    )
    if encoded := [part.column.name for part in table.parts if part.is_encoded]:
        file.notes.warn(
            f"Left out the columns {some_of(encoded)} of {file.origin}, which pandas encodes in its own way. "
            "To keep them, save the table as Parquet."
        )
    return with_header(source, header)


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    h5py = extra_module("h5py", "hdf5", file, "an HDF5 file")
    try:
        # Given a stream and no path, the library can follow no link to another file.
        with file.path.open("rb") as stream, h5py.File(stream, "r") as root:
            yield root
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError) as error:
        raise InputError(
            f"{file.origin} cannot be read as HDF5: {error}. If it is cut short, download it again. "
            "If it is compressed by a plugin such as Blosc, save it with gzip compression or with none."
        ) from None


def _check(file: File, datasets: list[Any]) -> None:
    if any(dataset.external or dataset.is_virtual for dataset in datasets):
        raise InputError(f"{file.origin} keeps its values in other files, which are not read. Save it as one file.")
    check_unpacking(file, file.path.stat().st_size, sum(dataset.nbytes for dataset in datasets), "save it as FITS")


def _tables(root: Any) -> list[_Table]:
    """Every table in the file. A column's dataset may lie in a group of the column's name, as vaex writes it."""
    datasets: dict[str, Any] = {}
    root.visititems(lambda path, node: datasets.update({path: node} if getattr(node, "shape", None) else {}))
    tables, groups = [], dict[str, dict[str, Any]]()
    for path, dataset in datasets.items():
        group, _, name = path.rpartition("/")
        if _PRIVATE.search(path):
            continue
        if dataset.dtype.names and dataset.ndim == 1:
            tables.append(_Table(path, len(dataset), list(_record_parts(path, dataset))))
        else:
            if name == "data" and group.split("/")[-2:-1] == ["columns"]:
                group, _, name = group.rpartition("/")
            groups.setdefault(group, {})[name] = dataset
    for group, members in groups.items():
        if "axis0" in members and "axis1" in members:
            tables.append(_Table(group, len(members["axis1"]), list(_frame_parts(members))))
        elif lengths := Counter(len(each) for each in members.values() if each.ndim == 1):
            row_count = max(lengths, key=lambda length: (lengths[length], length))
            parts = [_column_part(name, each) for name, each in members.items()]
            tables += [_Table(group, row_count, parts)] if lengths[row_count] > 1 else []
    return tables


def _attributes(node: Any) -> dict[str, Any]:
    """A group's or a dataset's attributes that are single values, by their names in lower case."""
    single = {key.lower(): np.ravel(value)[0] for key, value in node.attrs.items() if np.size(value) == 1}
    return {key: value.decode(errors="replace") if isinstance(value, bytes) else value for key, value in single.items()}


def _column_part(name: str, dataset: Any) -> _Part:
    about = (_attributes(dataset.parent) if dataset.name.endswith(f"/{name}/data") else {}) | _attributes(dataset)
    column = described(Column(name), about.get("unit", about.get("units")), about.get("description"), about.get("ucd"))
    return _Part(column, dataset.name)


def _record_parts(path: str, dataset: Any) -> Iterator[_Part]:
    """The columns of a dataset of records. pandas packs those of one type in a field, and pickles their names."""
    about = _attributes(dataset)
    null = b"nan" if "pandas_type" in dataset.parent.attrs else None
    for name in dataset.dtype.names:
        kind = f"{about.get(f'{name.lower()}_meta')} {about.get(f'{name.lower()}_dtype')}"
        part = _Part(Column(name), path, name, None, bool(re.search("category|datetime|timedelta", kind)), null)
        if name.startswith("values_block_") and (names := dataset.attrs.get(f"{name}_kind")) is not None:
            steps = pickletools.genops(bytes(names))  # lists the pickle's values without running it
            labels = [value for step, value, _ in steps if "UNICODE" in step.name or step.name == "INT"]
            if (len(labels),) == dataset.dtype[name].shape:
                yield from (replace(part, column=Column(str(label)), item=at) for at, label in enumerate(labels))
                continue
        yield part


def _frame_parts(members: dict[str, Any]) -> Iterator[_Part]:
    """The columns of a DataFrame in pandas's `fixed` format, which has a block of values for each type."""

    def names(key: str) -> list[str]:
        return [name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in members[key][:2000]]

    index = _attributes(members["axis1"]).get("name")
    yield _Part(Column(index if isinstance(index, str) and index != "N." else "index"), members["axis1"].name)
    parts = {}
    for key in [key for key in members if key.endswith("_items")]:
        block = members[key.replace("_items", "_values")]
        for at, name in enumerate(names(key)):
            parts[name] = _Part(
                Column(name), block.name, item=at, is_encoded=block.ndim != 2 or "value_type" in block.attrs
            )
    yield from (parts[name] for name in names("axis0"))


def _arrow_type(part: _Part, root: Any, row_count: int) -> pa.DataType | None:
    """The type of a column's arrays, or None unless it has one plain value in each row."""
    if part.is_encoded or len(root[part.path]) != row_count:
        return None
    values = _values(part, root[part.path][:1])
    is_text = values.dtype.kind == "S" or (values.dtype.kind == "O" and all(isinstance(each, bytes) for each in values))
    return _array(values).type if values.ndim == 1 and (is_text or values.dtype.kind in "biuf") else None


def _values(part: _Part, block: Any) -> Any:
    values = block if part.field is None else block[part.field]
    return values if part.item is None else values[:, part.item]


def _array(values: Any, null: bytes | None = None) -> pa.Array:
    if values.dtype.kind in "SO":
        return pa.array([None if text == null else text for text in values.tolist()], pa.binary())
    return from_numbers(values.astype(float) if values.dtype.itemsize > 8 else values)
