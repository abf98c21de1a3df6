"""The sources to fetch around: those of a catalogue, a file or a table."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.catalogs.loading import refusal
from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.sides import SideOptions
from xmatch_db.formats.interpretation import plan_reading
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.remote.layout import floats
from xmatch_db.science.arrays import Rows, concatenate, length
from xmatch_db.science.cutouts import TARGET_COLUMNS, Needs
from xmatch_db.science.regions import Discs, Region
from xmatch_db.store.selection import Selection, Tile
from xmatch_db.store.transaction import Transaction

MAX_TARGETS = 1_000_000


@dataclass(frozen=True)
class Targets:
    """Some sources, with the columns `TARGET_COLUMNS`, and what a match needs of the sky around them."""

    rows: Rows
    needs: Needs = field(default_factory=Needs)

    def within(self, radius_arcsec: float) -> Region:
        """The sky within one radius of the targets."""
        ra_deg, dec_deg = self.rows["ra_deg"], self.rows["dec_deg"]
        return Region(Discs(ra_deg, dec_deg, np.full(len(ra_deg), radius_arcsec / 3600)))


def of_catalog(tx: Transaction, selection: Selection) -> Rows:
    """The chosen rows of a stored catalogue, with any extra columns that the selection has."""
    _check_count(selection.catalog, selection.census(tx.pg).rows)
    rows = replace(selection, wanted=TARGET_COLUMNS[2:]).read(tx.pg, Tile(-91.0, 91.0))
    # In the order of the sky and not of the server's plan, so that a fetch that is resumed makes the same chunks.
    order = np.lexsort([rows[name] for name in TARGET_COLUMNS[::-1]])
    return {name: values[order] for name, values in rows.items()}


def of_table(table: Any, options: SideOptions, notes: Notes) -> Rows:
    """The rows of a file or a table in memory. A row that cannot be read is warned of."""
    parts, bad_rows = [{name: np.empty(0) for name in TARGET_COLUMNS}], []
    with open_source(table, notes, encoding=options.load.encoding) as source:
        for each in plan_reading(source, replace(options.columns, id="none"), notes).batches():
            rows, nothing = pa.table(each.batch), np.full(len(each.batch), np.nan)
            parts.append({n: floats(rows, n) if n in rows.column_names else nothing for n in TARGET_COLUMNS})
            bad_rows += each.bad_rows
            _check_count(source.origin, max(sum(map(length, parts)), 1))
    if bad_rows:
        first = refusal(source.origin, bad_rows)
        notes.warn(f"Nothing is fetched around {plural(len(bad_rows), 'bad row')}. The first is {first}")
    _check_count(source.origin, sum(map(length, parts)))
    return concatenate(parts)


def _check_count(origin: str, count: int) -> None:
    if not count:
        raise InputError(f"{origin} has no source to fetch around. Check that it has rows with usable positions.")
    if count > MAX_TARGETS:
        raise LimitError(
            f"{origin} has more than {MAX_TARGETS:,} sources, which is the most to fetch around. Fetch its sky with "
            "`xmatch-db fetch --moc FILE`, and match the stored catalogue."
        )
