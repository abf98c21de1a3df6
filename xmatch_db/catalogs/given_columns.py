"""Finding, as a catalogue loads, the given values that its stored columns do not hold."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import CANONICAL, Column, GivenColumn, common_type
from xmatch_db.core.records import CatalogRecord
from xmatch_db.formats.interpretation import Converted, Reading
from xmatch_db.store.originals import side_columns


class GivenColumns:
    """The columns that a load's files, and any catalogue that they are appended to, were given with between them."""

    def __init__(
        self, readings: Sequence[Reading], base: CatalogRecord | None, left_out: Collection[str], *, is_wanted: bool
    ) -> None:
        """`left_out` has the stored names of any columns that the load does not store."""
        self.columns = base.given_columns if base else []
        # A catalogue with no record of its given columns cannot gain one: its first rows have lost their values.
        is_recorded = bool(self.columns) if base else is_wanted
        self._readings = readings
        self._places: list[dict[int, int]] = []  # for each file: its place of each of `columns` that it has
        for reading in readings:
            places: dict[int, int] = {}
            for place, new in enumerate(reading.given if is_recorded else ()):
                if new.stored not in left_out:
                    places[self._add(new, places, base)] = place
            self._places.append(places)

    def _add(self, new: GivenColumn, taken: dict[int, int], base: CatalogRecord | None) -> int:
        """Merge a file's column with the same column of earlier files, or else add it. Returns its index."""
        free = [] if len(taken) == len(self.columns) else [at for at in range(len(self.columns)) if at not in taken]
        same = [at for at in free if _is_copied(new) and self.columns[at].stored == new.stored]
        for at in same or [at for at in free if _is_namesake(self.columns[at].column, new.column)]:
            old = self.columns[at].column
            merged = replace(old, type=common_type(old.type, new.column.type), unit=old.unit or new.column.unit)
            self.columns[at] = replace(self.columns[at], column=merged)
            return at
        names, name, number = {each.column.name for each in self.columns}, new.column.name, 1
        while name in names:
            number += 1
            name = f"{new.column.name}_{number}"
        # The rows that are stored already lacked this column, whatever their stored columns hold.
        is_filled = base and (base.has(new.stored) or new.stored in GivenColumn.AXES)
        self.columns.append(GivenColumn(replace(new.column, name=name), "" if is_filled else new.stored))
        return len(self.columns) - 1

    def _is_stored_as_given(self, file: int, at: int) -> bool:
        """Whether a file's rows need nothing kept for a column: it is stored untouched, or absent and so NULL."""
        stored, place, reading = self.columns[at].stored, self._places[file].get(at), self._readings[file]
        if stored in CANONICAL or stored in GivenColumn.AXES:
            return False
        return (
            stored not in reading.sources if place is None else bool(stored) and reading.given[place].stored == stored
        )

    def _checked(self, file: int) -> list[int]:
        return [at for at in range(len(self.columns)) if not self._is_stored_as_given(file, at)]

    @property
    def possible_side_columns(self) -> list[Column]:
        """Each column that the side table has, or may come to need."""
        checked = {at for file in range(len(self._readings)) for at in self._checked(file)}
        return side_columns(
            [replace(each, side=_side_name(at)) if at in checked else each for at, each in enumerate(self.columns)]
        )

    def changed_values(self, file: int, converted: Converted, stored: pa.RecordBatch) -> dict[str, pa.Array]:
        """The side table's columns for a batch: each given value that `stored` lacks, and null for the others."""
        changed, all_good = {}, converted.good.all()
        for at in self._checked(file):
            column, place = self.columns[at], self._places[file].get(at)
            values = pa.nulls(len(converted.good)) if place is None else converted.given(place)
            values = (values if all_good else values.filter(converted.good)).cast(column.column.arrow_type, safe=False)
            values = _differing(column, values, _stored_values(column, stored))
            if values.null_count < len(values):
                self.columns[at] = replace(column, side=_side_name(at))
                changed[_side_name(at)] = values
        return changed


def _side_name(index: int) -> str:
    return f"given${index + 1}"  # no catalogue's own column has a $


def _is_copied(given: GivenColumn) -> bool:
    """Whether a column is the id, or is stored under a name of its own."""
    return given.stored == "source_id" or given.stored not in ("", *CANONICAL, *GivenColumn.AXES)


def _is_namesake(first: Column, second: Column) -> bool:
    return first.name.lower() == second.name.lower() and len({first.unit, second.unit} - {""}) < 2


def _stored_values(given: GivenColumn, stored: pa.RecordBatch) -> pa.Array | None:
    """The values that the catalogue's table will give for a column, as `store.originals` reads them in SQL."""
    if given.stored in GivenColumn.AXES and "err_pa_deg" in stored.schema.names:
        is_major = pc.equal(stored["err_pa_deg"], GivenColumn.AXES[given.stored])
        return pc.if_else(is_major, stored["err_major_arcsec"], stored["err_minor_arcsec"])
    return stored[given.stored] if given.stored in stored.schema.names else None


def _differing(given: GivenColumn, values: pa.Array, stored: pa.Array | None) -> pa.Array:
    """The values that differ from the stored ones. NaN marks a value that is missing where the stored one is not."""
    if stored is None:
        return values
    if given.can_mark_missing and values.null_count:
        values = pc.if_else(pc.and_(values.is_null(), stored.is_valid()), pa.scalar("NaN").cast(values.type), values)
    if pa.types.is_string(values.type) and pa.types.is_floating(stored.type):
        return values  # Arrow and PostgreSQL spell a float differently
    stored = stored.cast(values.type, safe=False)
    if values.equals(stored):
        return pa.nulls(len(values), values.type)
    return pc.if_else(pc.equal(values, stored).fill_null(False), None, values)
