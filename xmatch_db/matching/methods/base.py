"""The contract of a match method: what it declares, and what the pipeline calls."""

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
from xmatch_db.matching.methods.updatable import Updatable
from xmatch_db.science import thresholds

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from xmatch_db.core.methods import Measure
    from xmatch_db.core.records import ResultTable, RunRecord
    from xmatch_db.matching.pipeline.fitting import StoredFit
    from xmatch_db.matching.pipeline.scored import Batches
    from xmatch_db.matching.pipeline.search import Reach
    from xmatch_db.matching.pipeline.settling import Settler, Tally
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer
    from xmatch_db.science.arrays import Floats, Rows
    from xmatch_db.store.pairs import Candidates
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


class Method(Updatable, ABC):
    """A way of matching. An instance is one run of it.

    To make a run, the pipeline calls `plan`, and has workers run the scorer that it returns on every tile. Then it
    calls `tables` and `fit`, has workers run the settler that `fit` returns, and calls `finish`. To read a run, `show`,
    `explain`, `export`, `report` and the service use the class alone: its `measure`, `pairs_sql` and `explain`.
    """

    title: ClassVar[str]
    """The method's name in a report."""
    own_options: ClassVar[frozenset[str]] = frozenset()
    """The fields of `MatchOptions` that it takes, beyond those that every method takes.

    With `set` it can have numbers of its own: see `constants`. With `false_rate` it must give `strength` and `judged`.
    """
    measure: ClassVar[Measure]
    pairs_sql: ClassVar[str]
    """A SELECT of a finished run's candidates in the shape that all methods share. `{name}` stands for a result table.

    Its columns are, in this order:

    - the left id, and an id for each right catalogue. `{right_ids}` stands for `right_id, right2_id...`;
    - the separation in arcsec, and the value of the measure;
    - whether the candidate is *chosen*, so that a cut on the measure can keep it;
    - whether it is a match. This is the method's rule for a match, and every match is chosen;
    - a word or two on the outcome, for a report.

    The view `results.<run>_best` is made from it.
    """
    explained_table: ClassVar[str]
    """The result table that lists every candidate. Its first columns are the left id and then the right ids."""
    no_row: ClassVar[str] = "no other source lies close enough, or it took no part"
    """Why a source may be missing from `explained_table`."""
    pair_columns: ClassVar[tuple[str, ...]] = ()
    """The columns of `explained_table` that `crossmatch` gives for a pair, after its separation and its measure."""
    source_columns: ClassVar[tuple[str, ...]] = ()
    """Those that describe the left source, which `crossmatch` gives whether or not it has a match."""
    weighs_rivals: ClassVar[bool] = True
    """Whether the run stores every candidate, and one's measure or verdict depends on the others."""
    needs_errors: ClassVar[bool] = True
    learns_errors: bool = False
    """Whether this run takes sources that have no error, although its method needs errors."""
    max_catalogs: ClassVar[int] = 2
    left_leads: ClassVar[bool] = False
    """Whether only left sources move to a partner's epoch, whatever motions the right ones have."""
    needs_coverage: ClassVar[bool] = True
    """Whether a catalogue's footprint or area has any bearing on the results."""
    lists_left: ClassVar[bool] = False
    """Whether the results have a row for every left source, so that all of a huge left table must be read."""
    strength_columns: ClassVar[tuple[str, ...]] = ()
    """The scorer's columns that `strength` reads."""

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        """A subclass refuses bad options here, before any work is done."""
        super().__init__()
        self.options, self.notes, self.outcome = options, notes, Outcome()

    @abstractmethod
    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """Say how far to search in each right catalogue, and give the function that workers score a tile with."""

    @abstractmethod
    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """The run's result tables. The first is the one that `-o` and `run.table()` give."""

    @abstractmethod
    def fit(self, scored: Batches) -> Settler:
        """Fit whatever depends on all the scored pairs, such as priors, and give the function that decides matches."""

    def finish(self, tally: Tally) -> Iterator[dict[str, Rows]]:
        """Complete `outcome`, which has the tally's counts by now, and give the rows of any tables that remain."""
        return iter(())

    @classmethod
    @abstractmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        """Why a row of `explained_table` was or was not matched."""

    @classmethod
    def stored_pairs(cls, tx: Transaction, run: RunRecord) -> Candidates:
        """A finished run's candidates, read through `pairs_sql`."""
        from xmatch_db.store.pairs import Candidates

        return Candidates.of(tx.pg, run, cls.pairs_sql, cls.measure)

    @classmethod
    def true_pairs(cls, tx: Transaction, run: RunRecord) -> float:
        """How many true pairs a run expects, found or not. Only asked where the measure is a probability."""
        return cls.stored_pairs(tx, run).measure_sum()

    @classmethod
    def stored_fit(cls, tx: Transaction, run: RunRecord, left: Side, right: Side) -> StoredFit | None:
        """The error model that a run fitted for one right catalogue. Where there is none, a report fits its own."""
        return None

    @classmethod
    def thresholds(cls, parameters: Mapping[str, Any]) -> Floats:
        """The cuts on the measure at which purity is listed, in rising order, for a run with these parameters."""
        return thresholds.probabilities() if cls.measure.is_probability else thresholds.scores()

    @staticmethod
    def strength(rows: Rows) -> Floats:
        """For --false-rate: log10 of anything that grows with the odds of each scored or settled pair."""
        raise NotImplementedError

    @staticmethod
    def judged(batch: dict[str, Rows]) -> Rows | None:
        """For --false-rate: all the candidates of a batch from the settler, or None if it holds none.

        They gain the column `measure`, which is NaN unless the candidate is chosen. A method that knows how likely
        each is to be false gives that as `doubt`.
        """
        raise NotImplementedError

    def constants(self, kind: type[Constants], *, may_be_zero: Sequence[str] = ()) -> Constants:
        """An instance of the dataclass `kind`, with any numbers that --set changes. All are recorded with the run."""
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
    """A result column that holds the ids of one side's sources."""
    ucd = "meta.id;meta.main" if side.role == "left" else "meta.id"
    return Column(name, side.record.id_type, "", f"source_id in catalogs.{side.name}", ucd)
