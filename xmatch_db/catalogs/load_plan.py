"""How the tables of one load are read between them, and what the registry keeps of that."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

from xmatch_db.catalogs.given_columns import GivenColumns
from xmatch_db.catalogs.raw_sizes import RawSizes
from xmatch_db.core.columns import CANONICAL, ERROR_COLUMNS, MAX_COLUMNS, RAW_COLUMNS, Column, common_type
from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.formats.interpretation import Reading, plan_reading
from xmatch_db.formats.interpretation.precedent import LargestError, Precedent
from xmatch_db.formats.source import Source
from xmatch_db.formats.units import tidy_unit
from xmatch_db.store import registry


class LoadPlan:
    """A reading for each source of a load, and the columns that they have between them."""

    def __init__(
        self,
        sources: Sequence[Source],
        options: ColumnOptions,
        base: CatalogRecord | None,
        notes: Notes,
        *,
        passed_ids: Sequence[str],
        raw_sizes: RawSizes | None,
        only_columns: Collection[str] | None,
        stores_errors: bool,
        keeps_given: bool,
        stored_error_arcsec: Callable[[bool], float] | None,
    ) -> None:
        """Recognise the sources' columns.

        `base` is any catalogue that the rows will be appended to, whose options and reading then hold. `passed_ids`
        names columns that are not to be guessed as the id. `stored_error_arcsec` is as `LargestError` takes it.
        """
        self._base, self._notes = base, notes
        self._precedent = Precedent(passed_ids=list(passed_ids))
        if base:
            self._precedent = Precedent(**base.reading.get("precedent", {"edition": 1}))
            if options.preset is not None:
                self._precedent.preset = ""
            options = options.over({key: value for key, value in base.options.items() if key != "reading"})
        self.id_is_guessed = options.id is None
        self._plan(sources, options, stored_error_arcsec)
        if passed_ids and not all(reading.has_ids for reading in self.readings):
            self._plan(sources, replace(options, id="none"), stored_error_arcsec)
        self.has_ids = base.options.get("id") != "none" if base else self.readings[0].has_ids
        for source, reading in zip(sources, self.readings, strict=True):
            if reading.has_ids != self.has_ids:
                raise InputError(
                    f"{source.origin} has {'an' if reading.has_ids else 'no'} id column, unlike the rows before it. "
                    "Name the ids with `--id COL`, or load all the files with `--id none` for row numbers."
                )
        self._options = options.given() | ({} if self.has_ids else {"id": "none"})
        mappings = [*([base.column_mapping] if base else []), *(reading.mapping for reading in self.readings)]
        self.mapping = {key: _each_once(mappings, key) for mapping in mappings for key in mapping}
        column_sets = [base.columns if base else [], *(_wanted(each, only_columns) for each in self.readings)]
        if raw_sizes:
            column_sets.append(raw_sizes.columns)
            self.mapping["raw size"] = raw_sizes.description
        self.columns = _united(column_sets, keep_order=bool(base))
        if not stores_errors:
            self.columns = [each for each in self.columns if each.name not in (*ERROR_COLUMNS, *RAW_COLUMNS)]
        left_out = {column.name for each in self.readings for column in each.columns} - {c.name for c in self.columns}
        self.given = GivenColumns(self.readings, base, left_out, is_wanted=keeps_given)

    def _plan(
        self, sources: Sequence[Source], options: ColumnOptions, stored_error_arcsec: Callable[[bool], float] | None
    ) -> None:
        self._largest = LargestError(stored_error_arcsec)
        units = dict(self._precedent.units)
        self.readings = [plan_reading(each, options, self._notes, self._precedent, self._largest) for each in sources]
        if len(sources) > 1 and self._precedent.units != units:  # a later file may have shown an earlier one's unit
            self._plan(sources, options, stored_error_arcsec)

    def settle_zero_errors(self) -> None:
        """Record what errors of zero became, and warn if stored rows got less. Call it before the rows are stored."""
        earlier_arcsec = self._precedent.zero_error_arcsec
        if earlier_arcsec and self._largest.arcsec > earlier_arcsec * (1 + 1e-9):
            self._notes.warn(
                f"The catalogue's largest error is now {self._largest.arcsec:g} arcsec, but in its earlier rows an "
                f"error of zero stays {earlier_arcsec:g} arcsec. Load all the files with --replace to make them alike."
            )
        if self._largest.is_used and not earlier_arcsec:
            self._precedent.zero_error_arcsec = self._largest.arcsec

    def recorded_options(self, revision: str) -> dict[str, Any]:
        """What the registry keeps as the options of the loaded catalogue, whose revision will be `revision`."""
        base = self._base
        was_edited = base and base.reading.get("revision") != base.revision
        was_assumed = bool(base and base.error_level_is_assumed)
        reading = {
            "columns": [asdict(each) for each in self.given.columns],
            "level_is_assumed": was_assumed or any(each.level_is_assumed for each in self.readings),
            "precedent": asdict(self._precedent),
            "revision": None if was_edited else revision,  # any other shows an edit in SQL
        }
        return registry.as_json(self._options | {"reading": reading})


def _wanted(reading: Reading, only: Collection[str] | None) -> list[Column]:
    """A reading's columns; with `only`, the canonical ones and those so named, as stored or as in the file."""
    if only is None:
        return reading.columns
    names = {name.lower() for name in only}
    return [
        column
        for column in reading.columns
        if column.name in CANONICAL or names & {column.name, reading.sources[column.name].strip().lower()}
    ]


def _each_once(mappings: Iterable[dict[str, str]], key: str) -> str:
    return " | ".join(dict.fromkeys(part for each in mappings if key in each for part in each[key].split(" | ")))


def _united(column_sets: Iterable[Sequence[Column]], *, keep_order: bool) -> list[Column]:
    united: dict[str, Column] = {}
    for column in (column for columns in column_sets for column in columns):
        first = united.setdefault(column.name, column)
        # A stored unit may be in a spelling that was not yet understood when it was loaded.
        if first.unit and column.unit and column.unit not in (first.unit, tidy_unit(first.unit)):
            raise InputError(
                f"Column {column.name} is in {first.unit} for some rows and in {column.unit} for others. "
                "Convert or rename one of them."
            )
        united[column.name] = replace(first, type=common_type(first.type, column.type), unit=first.unit or column.unit)
    if len(united) > MAX_COLUMNS:
        raise LimitError(f"There are {len(united):,} columns, and the limit is {MAX_COLUMNS:,}. Leave some out.")
    order = united if keep_order else dict.fromkeys([*(name for name in CANONICAL if name in united), *united])
    return [united[name] for name in order]
