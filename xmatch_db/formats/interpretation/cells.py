"""One batch on its way to canonical columns, with the rows that it loses."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.values import Numbers, has_two_readings, is_infinite, to_numbers, without_nul
from xmatch_db.formats.source import BadRow, Batch
from xmatch_db.science.arrays import Floats, Mask

HUGE = 1e10
"""An error this large, in any unit, marks a missing value, as 1e20 and the largest float do."""


@dataclass(frozen=True)
class Term:
    """A column or a constant, and how it becomes a number in the stored unit."""

    label: str
    place: int | None = None
    # Terms are compared by label, not constant: from Python 3.13, a dataclass holding NaN differs from its own copy.
    constant: float = field(default=np.nan, compare=False)
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    unit: str = ""  # the unit that the values are taken to be in, for messages
    is_guess: bool = False  # nobody asked for it, so its column is stored as well, and a bad value in it is missing
    needs_cos_dec: bool = False  # a difference in RA, which cos(Dec) turns into an angle on the sky


class Remark(NamedTuple):
    """Something to tell the user about the rows that it applies to. `{rows}` stands for their count."""

    text: str
    warning: bool = False


class _Fault(NamedTuple):
    rows: Mask
    place: int | None
    reason: str
    remedy: str


class Cells:
    """One batch during conversion. Steps read its arrays, add canonical columns to `out`, and reject rows.

    `good` marks the rows that have been neither rejected nor left out.
    """

    def __init__(self, header: Header, batch: Batch, guessed: Collection[int] = ()) -> None:
        """`guessed` lists the places of columns in which a bad value is read as missing, and refuses no row."""
        self._guessed = guessed
        self.header, self.batch, self.arrays = header, batch, batch.arrays
        self.length = len(batch.row_numbers)
        self.out: dict[str, Any] = {}
        """Canonical columns so far: floats with NaN for NULL, or Arrow arrays."""
        self.good: Mask = np.ones(self.length, bool)
        self._faults: list[_Fault] = []
        self._remarks: dict[Remark, Mask] = {}
        self._left_out: Counter[Remark] = Counter()

    def numbers(self, term: Term) -> Floats:
        """A term's value in each row, in the stored unit; NaN if missing. A cell that is no number rejects its row."""
        if term.place is None:
            return np.full(self.length, term.constant * term.scale + term.offset)
        values, unreadable = self.parsed(term.place)
        self.reject(unreadable, term.place, "has {value}, which is not a finite number")
        return self.scaled(term, values)

    def parsed(self, place: int) -> Numbers:
        """The column at `place` as numbers. Rows with an ambiguous decimal mark are rejected.

        Text that is no number at all is left to the caller.
        """
        array, decimal_comma = self.arrays[place], self.header.source.decimal_comma
        numbers = to_numbers(array, decimal_comma=decimal_comma)
        if numbers.unreadable.any():
            self.reject(
                has_two_readings(array, decimal_comma=decimal_comma),
                place,
                f"has {{value}}, whose {'point' if decimal_comma else 'comma'} may mark decimals or thousands",
                "Save the file with one decimal mark and no thousands separators.",
            )
        return numbers

    def measures(self, term: Term, sentinels: Collection[float]) -> Floats:
        """Like `numbers`, for an error. An infinite value is missing, and so is a huge one or one of `sentinels`."""
        if term.place is None:
            return self.numbers(term)
        values, unreadable = self.parsed(term.place)
        marked = unreadable & is_infinite(self.arrays[term.place]) if unreadable.any() else unreadable.copy()
        self.reject(unreadable & ~marked, term.place, "has {value}, which is not a finite number")
        marked |= abs(values) >= HUGE
        least = min((each for each in sentinels if each > 0), default=HUGE)
        suspects = np.flatnonzero((values < 0) | (values > least - 1))
        suspects = suspects[~marked[suspects] & ~np.isin(values[suspects], term.missing)]
        marked[suspects] = np.isin(np.round(values[suspects] * 1000), np.round(np.array(list(sentinels)) * 1000))
        self.remark(marked, "an error is infinite, or a marker such as -1 or 999, in {rows}: read as missing.")
        return self.scaled(term, np.where(marked, np.nan, values))

    def scaled(self, term: Term, values: Floats) -> Floats:
        """The values with the term's scale and offset applied, and NaN for the survey's markers of a missing value."""
        for marker in term.missing:
            self.remark(values == marker, f"{term.label} is {marker:g}, the survey's missing value, in {{rows}}.")
            values = np.where(values == marker, np.nan, values)
        with np.errstate(over="ignore"):  # the range checks refuse what overflows
            return values * term.scale + term.offset

    def reject(
        self, rows: Mask, place: int | None, reason: str, remedy: str = "", *, is_forgivable: bool = True
    ) -> None:
        """Refuse these rows, unless they are lost already. `{value}` in the reason stands for the cell.

        A forgivable fault in a guessed column only brings a warning.
        """
        if is_forgivable and place is not None and place in self._guessed:
            text = f"{self.header.names[place]} {reason.replace('{value}', 'a value')}, in {{rows}}: read as missing."
            self.remark(rows, text, warning=True)
        elif (rows := rows & self.good).any():
            self._faults.append(_Fault(rows, place, reason, remedy))
            self.good &= ~rows

    def checked(self, values: Floats, wrong: Mask, place: int | None, reason: str, remedy: str = "") -> Floats:
        """Refuse the wrong rows, and blank their values so that later arithmetic is safe."""
        if not wrong.any():
            return values
        self.reject(wrong, place, reason, remedy)
        return np.where(wrong, np.nan, values)

    def correlations(self, term: Term) -> Floats:
        """A term's values as correlations. A row whose value is not strictly between -1 and 1 is rejected."""
        values = self.numbers(term)
        return self.checked(values, abs(values) >= 1, term.place, "has {value}, but a correlation is between -1 and 1")

    def leave_out(self, rows: Mask, text: str) -> None:
        """Drop these rows without calling them bad. `text` tells the user, with `{rows}` for their count."""
        self._left_out[Remark(text)] += int((rows & self.good).sum())
        self.good &= ~rows

    def remark(self, rows: Mask, text: str, *, warning: bool = False) -> None:
        """Record a note or a warning about these rows, which stay. `{rows}` in the text stands for their count."""
        key = Remark(text, warning)
        self._remarks[key] = rows | self._remarks.get(key, False)

    @property
    def rejected(self) -> int:
        """The number of rows rejected so far, not counting those left out."""
        return sum(int(fault.rows.sum()) for fault in self._faults)

    def counts(self) -> Counter[Remark]:
        """For each remark, the number of good rows that it applies to, or of rows that it left out."""
        return self._left_out + Counter({key: int((rows & self.good).sum()) for key, rows in self._remarks.items()})

    def bad_rows(self) -> list[BadRow]:
        """The rows that the reader could not split and those rejected here, in the file's order."""
        result, names = list(self.batch.bad_rows), self.header.names
        for fault in self._faults:
            rows = np.flatnonzero(fault.rows)
            texts = [without_nul(array.take(rows).cast(pa.string())).to_pylist() for array in self.arrays]
            column = None if fault.place is None else names[fault.place]
            for number, row in zip(self.batch.row_numbers[rows].tolist(), zip(*texts, strict=True), strict=True):
                value = "" if fault.place is None else (row[fault.place] or "").strip()[:80]
                reason = fault.reason.replace("{value}", repr(value))
                result.append(BadRow(number, column, reason, fault.remedy, dict(zip(names, row, strict=True))))
        return sorted(result, key=lambda bad: bad.row_number)


@dataclass(frozen=True)
class Step:
    """How some canonical columns are made."""

    gives: tuple[str, ...]
    convert: Callable[[Cells], None]
    summary: str
    consumes: Mapping[int, str] = field(default_factory=dict)
    """The places of the file's columns that are not stored again, each with any stored column that may equal it."""
    guessed: Collection[int] = ()  # the places of its terms that are guesses


def consumed(terms: Iterable[Term | None], stored: Iterable[str] = ()) -> dict[int, str]:
    """A step's `consumes`, from the terms that it reads. The first of them become the columns `stored`, in order."""
    pairs = zip_longest(terms, stored)
    return {term.place: name or "" for term, name in pairs if term and term.place is not None and not term.is_guess}


def guessed(*terms: Term | None) -> list[int]:
    """The places of the columns that these terms read as a guess."""
    return places_of(*(term for term in terms if term and term.is_guess))


def places_of(*terms: Term | None) -> list[int]:
    """The places of the columns that these terms read. Constants and None are skipped."""
    return [term.place for term in terms if term and term.place is not None]
