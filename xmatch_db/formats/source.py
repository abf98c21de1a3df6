"""What every reader gives: a table's own columns, and its rows in Arrow batches."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.core.wording import keep_verbatim
from xmatch_db.science.arrays import Integers

BATCH_ROWS = 131_072


@dataclass(frozen=True)
class BadRow:
    """A row that cannot be loaded: where it is, what is wrong, how to mend it, and its cells as text."""

    row_number: int
    column: str | None
    reason: str  # what is wrong, as a phrase: "has 4 values where the header has 5"
    remedy: str  # a whole sentence, or empty where correcting the row is all that helps
    values: dict[str, str | None]


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a source, as one Arrow array for each column."""

    row_numbers: Integers  # from 1, not counting the header
    arrays: list[pa.Array]  # one for each of the source's columns, of its type; a missing value is null, never NaN
    bad_rows: list[BadRow] = field(default_factory=list)  # rows that could not be split into columns


@dataclass(frozen=True)
class Frame:
    """A coordinate system that a file declares."""

    system: Literal["icrs", "fk5", "fk4", "galactic", "ecliptic", "other"]
    equinox: str | None = None  # as astropy reads it: J2000, B1950
    epoch_jyear: float | None = None


@dataclass(frozen=True)
class Source:
    """An open table of any format: its own columns, and a function that reads its rows.

    A column's "place" is its index in `columns`.
    """

    origin: str  # how messages name the table: its path, say
    columns: list[Column]  # under the file's own names, which may repeat; units as astropy spells them, if it can
    read: Callable[[Collection[int]], Iterator[Batch]]
    """Yields every row, from the start at each call.

    The argument lists places of columns that a text format is to give as strings, as written, and not as numbers.
    """
    row_count: int | None = None  # for progress
    frames: dict[int, Frame] = field(default_factory=dict)  # by the column's place
    decimal_comma: bool = False  # how numbers are written in the columns that came as strings
    # For a table that results will be joined to: each whole column as its server spells it. Text ids come from here.
    spelling: Sequence[pa.ChunkedArray] = ()

    def __post_init__(self) -> None:
        keep_verbatim([self.origin, *(column.name for column in self.columns)])
