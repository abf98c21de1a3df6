"""An attached table's view in the making: SQL for each value, and for the checks that ingest makes of a file's values.

A test holds these checks and ingest's together.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from xmatch_db.core.columns import DOUBLE
from xmatch_db.core.errors import InputError
from xmatch_db.formats.interpretation.cells import HUGE, Term
from xmatch_db.store.attached import Stored, Table
from xmatch_db.store.bundled import literal

_DATE_TYPES = ("date", "timestamp without time zone", "timestamp with time zone")


def quoted(value: Any) -> str:
    """A Python value as the text of an SQL literal."""
    return literal(value).as_string()


@dataclass
class Draft:
    """The SQL of a view, collected piece by piece: its columns' values, shared steps, and checks for bad rows.

    Values must be safe to compute for a bad row too, since the planner may take them before the checks. A `place` is a
    column's position in `table.columns`.
    """

    table: Table
    values: dict[str, str] = field(default_factory=dict)  # by the view's column
    conditions: list[str] = field(default_factory=list)  # rows that fail one are left out on purpose
    forgiven: set[int] = field(default_factory=set)  # the places in which a bad value is NULL, and makes no row bad
    _steps: list[str] = field(default_factory=list)
    _faults: dict[str, tuple[Stored, str]] = field(default_factory=dict)

    def step(self, name: str, value: str) -> str:
        """Give a name to an SQL `value` that is used more than once, and return the SQL that refers to it."""
        alias = f"step{len(self._steps) + 1}"
        self._steps.append(f"LATERAL (SELECT {value} AS {name}) AS {alias}")
        return f"{alias}.{name}"

    def steps(self) -> str:
        """The steps so far, as the items that follow the table in a FROM clause. There is always at least one."""
        return ", ".join(self._steps) or "(SELECT) AS nothing"

    def refuse(self, condition: str, place: int | None, reason: str) -> None:
        """Make a row bad where the SQL `condition` holds, and blame the column at `place`.

        `reason` follows the cell's value in the message. A constant has no place, and is checked as an option instead.
        """
        if place is not None:
            self._faults.setdefault(condition, (self.table.columns[place], reason))

    def checked(self, value: str, condition: str, place: int | None, reason: str) -> str:
        """The SQL `value`, whose row is bad where `condition` holds. In a forgiven column it is NULL there instead."""
        if place in self.forgiven:
            return self.step("checked", f"CASE WHEN NOT ({condition}) THEN {value} END")
        self.refuse(condition, place, reason)
        return value

    def checks(self, source_id: Stored, *, skip_bad_rows: bool) -> str:
        """The view's WHERE clause. A bad row raises an error that gives its id, or with `skip_bad_rows` is left out."""
        cases = []
        for condition, (column, reason) in self._faults.items():
            about = [quoted(self.table.name), source_id.as_type("text"), quoted(column.name), column.as_type("text")]
            outcome = "false" if skip_bad_rows else f"xmatch.refuse_row({', '.join(about)}, {quoted(reason)})"
            cases.append(f"WHEN {condition} THEN {outcome}")
        return f"CASE {' '.join(cases)} ELSE {' AND '.join(self.conditions) or 'true'} END"

    def numeric(self, place: int) -> Stored:
        """The table's column at `place`. Raises InputError unless it holds numbers."""
        column = self.table.columns[place]
        if not column.is_number:
            raise InputError(
                f"{self.table.name}: column {column.name} is {column.declared_type}, and a number is needed. "
                "Name another column, or attach a view that converts it."
            )
        return column

    def number(self, term: Term, sentinels: Collection[float] | None = None) -> str:
        """SQL for a term's value in the unit that we store, with NaN and the survey's missing values as NULL.

        For an error, give `sentinels`. They are NULL too, and so is a huge or infinite value.
        """
        if term.place is None:
            return quoted(float(term.constant * term.scale + term.offset))
        if term.place in self.forgiven and not self.table.columns[term.place].is_number:
            return "NULL::float8"
        value = self.numeric(term.place).as_type(DOUBLE)
        if sentinels is not None:
            marked = f"round({value} * 1000) = ANY({quoted([round(each * 1000) for each in sentinels])}::float8[])"
            value = self.step(
                "measure", f"CASE WHEN abs({value}) >= {quoted(HUGE)} THEN NULL WHEN NOT {marked} THEN {value} END"
            )
        for marker in (float("nan"), *term.missing):
            value = f"nullif({value}, {quoted(float(marker))})"
        if term.needs_cos_dec:
            value = f"({value} * cosd(least(abs({self.values['dec_deg']}::float8), 90)))"
        if term.scale != 1:
            value = f"({value} * {quoted(float(term.scale))})"
        return f"({value} + {quoted(float(term.offset))})" if term.offset else value

    def within(self, term: Term, low: float, high: float, reason: str) -> str:
        """SQL for a term's value, as `number` gives it. Refuses rows where it is outside `low` to `high`."""
        value = self.number(term)
        return self.checked(
            value, f"{value} NOT BETWEEN {quoted(float(low))} AND {quoted(float(high))}", term.place, reason
        )

    def correlation(self, term: Term) -> str:
        """SQL for a correlation coefficient. Refuses rows where it is not strictly between -1 and 1."""
        value = self.number(term)
        return self.checked(value, f"abs({value}) >= 1", term.place, "but a correlation is between -1 and 1")

    def motion_error(self, term: Term) -> str:
        """SQL for a proper motion's error [mas/yr]. Refuses rows where it is negative or above a million."""
        return self.within(term, 0, 1e6, "which is not a possible error")

    def epoch(self, term: Term) -> str:
        """SQL for an epoch as a Julian year, from a year, an MJD, a JD or a date.

        Refuses years outside 1000 to 3500.
        """
        if term.place is None:
            return self.number(term)
        column = self.table.columns[term.place]
        if column.base_type in _DATE_TYPES:
            years = f"2000 + (extract(epoch FROM {column.reference})::float8 - 946728000) / 86400 / 365.25"
        else:
            value = self.number(term)
            days = f"{value} - CASE WHEN {value} > 2e6 THEN 2451545 ELSE 51544.5 END"
            years = f"CASE WHEN {value} < 3000 THEN {value} ELSE 2000 + ({days}) / 365.25 END"
        years = self.step("jyear", years)
        return self.checked(years, f"{years} NOT BETWEEN 1000 AND 3500", term.place, "which is not a possible epoch")
