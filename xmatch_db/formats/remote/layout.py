"""The columns that are fetched of a remote table, and what a fetch must know of them."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.formats.source import BATCH_ROWS, Batch, Frame, Source
from xmatch_db.science.arrays import Floats, Mask
from xmatch_db.science.cutouts import Survey
from xmatch_db.science.regions import FAST_MASYR


@dataclass(frozen=True)
class Layout:
    """The columns that are fetched of a remote table, and what they mean. It is stored with the catalogue."""

    columns: list[Column]
    is_whole: bool  # whether those are all of the table's
    frames: dict[int, Frame]
    options: dict[str, Any]  # the column options to load the rows with
    ra: str
    dec: str
    motions: dict[str, float]  # the two columns of the proper motion, if any, with the mas/yr in each one's unit
    survey: Survey

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Layout":
        """The layout that `dataclasses.asdict` gave this for."""
        columns = [Column(**each) for each in stored["columns"]]
        frames = {int(place): Frame(**each) for place, each in stored["frames"].items()}
        built: dict[str, Any] = {"columns": columns, "frames": frames, "survey": Survey(**stored["survey"])}
        return cls(**stored | built)

    def to_json(self) -> dict[str, Any]:
        """The stored form."""
        return asdict(self)

    def no_rows(self) -> pa.Table:
        """An empty table of the columns."""
        return pa.schema([(column.name, column.arrow_type) for column in self.columns]).empty_table()

    def positions_deg(self, rows: pa.Table) -> tuple[Floats, Floats]:
        """The RA and Dec of some fetched rows."""
        return floats(rows, self.ra), floats(rows, self.dec)

    def are_fast(self, rows: pa.Table) -> Mask:
        """Which of some fetched rows are fast stars."""
        if not self.motions:
            return np.zeros(len(rows), bool)
        return np.hypot(*(floats(rows, name) * scale for name, scale in self.motions.items())) >= FAST_MASYR

    def source(self, origin: str, tables: Callable[[], Iterable[pa.Table]], row_count: int) -> Source:
        """The rows that `tables` gives at each call, as a source to load."""
        return source_of(origin, self.columns, self.frames, tables, row_count)


def floats(rows: pa.Table, name: str) -> Floats:
    """A column's values as doubles, with NaN for a missing one."""
    return rows[name].cast(pa.float64()).fill_null(np.nan).to_numpy()


def source_of(
    origin: str, columns: list[Column], frames: dict[int, Frame], tables: Callable[[], Iterable[pa.Table]], count: int
) -> Source:
    """A source of `count` rows, which `tables` gives at each call."""

    def read(_: Collection[int]) -> Iterator[Batch]:
        done = 0
        for table in tables():
            for batch in table.combine_chunks().to_batches(BATCH_ROWS):
                if len(batch):
                    yield Batch(np.arange(done + 1, done + len(batch) + 1), batch.columns)
                    done += len(batch)

    return Source(origin, columns, read, count, frames)
