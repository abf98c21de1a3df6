"""What the pipeline asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import number, split_values
from xmatch_db.core.options.matching import MatchOptions

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from xmatch_db.core.records import ResultTable, RunRecord
    from xmatch_db.matching.pipeline.scored import Scored
    from xmatch_db.matching.pipeline.search import Reach
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer
    from xmatch_db.science.arrays import Rows
    from xmatch_db.store.transaction import Transaction

_LARGEST_CONSTANT = 1e30  # no match needs more, and a few such factors do not overflow
_DIVISORS = ("confidence_sigmas", "density_radius_arcsec")

Constants = TypeVar("Constants", bound="DataclassInstance")

SEPARATION = Column("separation_arcsec", DOUBLE, "arcsec", "Separation, after any move to one epoch", "pos.angDistance")


@dataclass
class Outcome:
    """What a method records with its run, beside the result tables."""

    parameters: dict[str, Any] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    statistics: dict[str, float | None] = field(default_factory=dict)
    fields: list[dict[str, Any]] = field(default_factory=list)  # rows of xmatch.run_fields


class Method(ABC):
    """One run of a method. The pipeline calls `plan`, has workers run the scorer, then calls `tables` and `settle`."""

    own_options: ClassVar[frozenset[str]]  # beyond those that every method takes
    needs_errors: ClassVar[bool] = True
    max_catalogs: ClassVar[int] = 2
    explained_table: ClassVar[str]  # the one that lists every candidate, with the left id first and the right ids next
    no_row: ClassVar[str] = "no other source lies close enough, or it took no part"

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        """Refuse bad options here, before any work."""
        self.options, self.notes, self.outcome = options, notes, Outcome()

    @abstractmethod
    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """A search for each right catalogue, and the workers' part of the method."""

    @abstractmethod
    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """The main one first."""

    @abstractmethod
    def settle(self, scored: Scored) -> Iterator[dict[str, Rows]]:
        """Batches of rows by table name. Fills `outcome`, with the main table's rows as the count `matches`.

        Rows under a name that `tables` lacks are not stored: they are for --false-rate.
        """

    @classmethod
    @abstractmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        """Why a row of `explained_table` was or was not matched."""

    def constants(self, kind: type[Constants], *, may_be_zero: Sequence[str] = ()) -> Constants:
        """The method's constants after --set, recorded with the run."""
        given: Any = self.options.set or {}
        defaults = {each.name: each.default for each in fields(kind)}
        if not isinstance(given, Mapping):
            given = dict(str(each).partition("=")[::2] for each in split_values("set", given))
        values = {}
        for name, value in given.items():
            if name not in defaults:
                raise UsageError(
                    f"--method {self.options.method} has no constant {name}. It has {', '.join(defaults)}."
                )
            low, closed = 1 / _LARGEST_CONSTANT if name in _DIVISORS else 0, name in may_be_zero
            values[name] = number(
                f"--set {name}", value, type(defaults[name]), low=low, high=_LARGEST_CONSTANT, closed=closed
            )
        self.outcome.parameters |= defaults | values
        return kind(**values)


def id_column(name: str, side: Side) -> Column:
    ucd = "meta.id;meta.main" if side.role == "left" else "meta.id"
    return Column(name, side.record.id_type, "", f"source_id in catalogs.{side.name}", ucd)
