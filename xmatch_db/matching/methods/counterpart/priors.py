"""The columns that --prior names, and what a run records of the priors learned from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.names import column_name
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.arrays import Floats, Rows, length
from xmatch_db.science.counterparts.priors import Prior
from xmatch_db.store.selection import Extra


@dataclass(frozen=True)
class PriorColumns:
    """The terms of --prior that one right catalogue has. A term is a column, or the two of a colour."""

    catalog: str
    terms: tuple[tuple[Column, ...], ...]

    @property
    def fetched(self) -> tuple[Extra, ...]:
        """The distinct columns that the terms need."""
        columns = dict.fromkeys(column for term in self.terms for column in term)
        return tuple(Extra(f"prior_{place}", column) for place, column in enumerate(columns))

    def values(self, rows: Rows, width: int | None = None) -> Floats:
        """A column for each term, from rows that a selection of `fetched` gave. Any more, up to `width`, are NaN."""
        result = np.full((length(rows), width or len(self.terms)), np.nan)
        names = {each.column: each.name for each in self.fetched}
        for place, term in enumerate(self.terms):
            first, *second = (rows[names[column]] for column in term)
            with np.errstate(invalid="ignore", over="ignore"):
                result[:, place] = first - second[0] if second else first
        return result

    def recorded(self, priors: Sequence[Prior], notes: Notes) -> list[Rows]:
        """Rows of the result table `priors` for each term's learned prior, which it also tells the user of."""
        tables = []
        for term, prior in zip(self.terms, priors, strict=True):
            name, bins = "-".join(column.name for column in term), len(prior.factor)
            if np.isfinite(prior.caution):
                notes.note(
                    f"The prior on {name} of {self.catalog} multiplies the odds by {prior.factor.min():.2g} to "
                    f"{prior.factor.max():.3g}, over {bins} bins."
                )
            else:
                notes.warn(
                    f"The prior on {name} of {self.catalog} changes nothing: as far as these pairs show, counterparts "
                    "have the same values as other sources."
                )
            tables.append(
                {
                    "catalog": np.full(bins, self.catalog.encode()),
                    "prior": np.full(bins, name.encode()),
                    "low": np.append(np.nan, prior.edges),
                    "high": np.append(prior.edges, np.nan),
                    "counterparts": prior.counterparts,
                    "sources": prior.sources,
                    "factor": prior.factor,
                }
            )
        return tables


def find_columns(wanted: Sequence[str], rights: Sequence[CatalogRecord]) -> list[PriorColumns]:
    """Find the terms of --prior in the right catalogues. Each term goes to every catalogue that has it."""
    found = [[_term(text, record) for text in wanted] for record in rights]
    for text, *terms in zip(wanted, *found, strict=True):
        if not any(terms):
            numbers = dict.fromkeys(c.name for record in rights for c in record.columns[3:] if c.type != "text")
            raise InputError(
                f"--prior {text}: there is no such column, or difference of two, in "
                f"{' or '.join(record.name for record in rights)}. Priors come from the right side, which has: "
                f"{some_of(numbers, 30) or 'no other numbers'}."
            )
    return [
        PriorColumns(record.name, tuple(dict.fromkeys(filter(None, terms))))
        for record, terms in zip(rights, found, strict=True)
    ]


def _term(text: str, record: CatalogRecord) -> tuple[Column, ...]:
    columns = {column.name: column for column in record.columns}
    colours = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "-"]
    # A file's own column B-V is stored as b_v, and comes before the difference of B and V.
    for parts in [(text,), *colours] if text == text.strip("-") else []:
        names = [part if part in columns else column_name(part, ()) for part in parts]
        if all(name in columns for name in names):
            if words := [name for name in names if columns[name].type == "text"]:
                raise InputError(f"--prior {text}: {words[0]} of {record.name} holds text. Name a column of numbers.")
            return tuple(columns[name] for name in names)
    return ()
