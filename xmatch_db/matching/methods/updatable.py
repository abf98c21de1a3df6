"""The part of a method's contract that `update` uses. With the defaults, an update is a new match."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

from xmatch_db.core.notes import Notes

if TYPE_CHECKING:
    from xmatch_db.core.records import RunRecord
    from xmatch_db.matching.pipeline.held import Held
    from xmatch_db.matching.pipeline.settling import Tally
    from xmatch_db.science.arrays import Rows
    from xmatch_db.science.footprints import Footprint
    from xmatch_db.science.grid import Grid
    from xmatch_db.store.transaction import Transaction

BY_CELL = "candidates_by_cell"
"""The name, among a tally's totals, of the counts in the cells of `Updatable.counting_grid`."""


class RefitError(Exception):
    """A run's fitted values cannot be held. The message says why, in a clause."""


class Updatable:
    """An update sets `held`, and then makes the same calls as a match. `plan` and `fit` use it and fit nothing.

    They raise RefitError if it no longer suits the catalogues.
    """

    notes: Notes
    held_classes: ClassVar[tuple[type, ...]] = ()
    """The classes that the value of `fitted` is made of, beside arrays and built-in types."""
    counted: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The tables whose first column is the left id, each with the columns that `count` reads.

    Without them, an update redoes the whole sky.
    """
    counting_grid: Grid | None = None
    """For a run that stores only some candidates: the cells in which its settler counts them all, under BY_CELL."""
    moved_sky: Sequence[Footprint] = ()
    """Set by `plan`: the sky whose coverage has changed since `held`, and which counts as changed itself."""

    def __init__(self) -> None:
        self.held: Held | None = None
        self.fit_notes = Notes(silent=True)

    def hold(self, held: Held) -> None:
        """Make this an update that holds these values."""
        self.held = held
        self.fit_notes = Notes(silent=True, notes=list(held.notes), warnings=list(held.warnings))

    @contextmanager
    def fitting(self) -> Iterator[None]:
        """Around a fit: what it tells the user stays with the run for as long as the values are held."""
        notes, warnings = len(self.notes.notes), len(self.notes.warnings)
        yield
        self.fit_notes.notes += self.notes.notes[notes:]
        self.fit_notes.warnings += self.notes.warnings[warnings:]

    def fitted(self) -> Any:
        """After `finish`: the values for the next update to hold."""
        return None

    @classmethod
    def recovered(cls, tx: Transaction, run: RunRecord) -> Any:
        """As `fitted`, for a run from before those were stored. Raises RefitError if its records do not hold them."""
        return None

    @classmethod
    def recorded_options(cls, run: RunRecord) -> dict[str, Any]:
        """The options that a run's parameters record under other names, or not at all."""
        return {}

    def terms(self) -> object:
        """After `plan`: what else the results depend on. If its repr has changed, the whole sky is redone."""
        return None

    @staticmethod
    def count(batch: Mapping[str, Rows], tally: Tally) -> None:
        """Tally rows of any of the `counted` tables, as the settler does. An update takes off those that it deletes."""
        raise NotImplementedError

    def influence_arcsec(self, tx: Transaction, run: RunRecord, place: int) -> float:
        """How far beyond its own pairs a source of the catalogue at this place bears on `run`'s scores."""
        return 0.0

    def drift(self, tx: Transaction, redone: Tally) -> list[str]:
        """After an update's `finish`: a clause for each way in which the held values no longer suit the pairs."""
        return []
