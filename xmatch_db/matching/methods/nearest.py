"""`--method nearest`: the plain match within a radius. It is the shortest method, and a model for a new one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xmatch_db.core.errors import UsageError
from xmatch_db.core.methods import Measure
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.methods.base import SEPARATION, Method, id_column
from xmatch_db.matching.pipeline.epochs import plan_motion
from xmatch_db.matching.pipeline.search import Reach
from xmatch_db.science import nearest, thresholds
from xmatch_db.science.arrays import Floats, Rows, length, take
from xmatch_db.store.selection import Width

if TYPE_CHECKING:
    from xmatch_db.core.notes import Notes
    from xmatch_db.core.options.matching import MatchOptions
    from xmatch_db.matching.pipeline.scored import Scored
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer, TileWork
    from xmatch_db.store.transaction import Transaction

_KEPT_BECAUSE = {
    "best": "the left source's nearest",
    "all": "a pair",
    "unique": "the closest pair of two sources that no closer pair had used",
}


@dataclass(frozen=True)
class _Scorer:
    radius_arcsec: float

    def __call__(self, work: TileWork) -> list[Rows]:
        return [work.scored(lambda pairs: take(pairs.keys(), pairs.offset.separation_arcsec <= self.radius_arcsec))]


class Nearest(Method):
    """Keeps the pairs within a radius: each left source's nearest, all of them, or one for each source."""

    title = "Match within a radius"
    own_options = frozenset({"radius", "find", "false_rate"})
    measure = Measure("separation_arcsec", "arcsec", sign=-1)
    pairs_sql = "SELECT left_id, right_id, separation_arcsec, separation_arcsec, true, true, 'kept' FROM {pairs}"
    strength_columns = ("separation_arcsec",)
    needs_errors = False
    explained_table = "pairs"
    no_row = "no other source lies within the radius, or closer pairs took those that do"

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        super().__init__(options, notes)
        if options.radius is None:
            raise UsageError("--method nearest needs a radius: add `--radius ARCSEC`.")
        self._radius_arcsec, self._find = options.radius, options.find or "best"
        self.outcome.parameters |= {"radius_arcsec": self._radius_arcsec, "find": self._find}

    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """Search out to the radius, plus whatever a source may move."""
        left, right = sides
        mover, counts = plan_motion(left, right, self.options.motion, None, self.notes)
        self.outcome.counts.update(counts)
        reach = Reach(replace(left.selection, width=Width(self._radius_arcsec)), right.selection, mover)
        return [reach], _Scorer(self._radius_arcsec)

    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """One table, of the pairs that are kept."""
        columns = [id_column("left_id", sides[0]), id_column("right_id", sides[1]), SEPARATION]
        return [ResultTable("pairs", f"Each row is {_KEPT_BECAUSE[self._find]} within the radius", columns)]

    def settle(self, scored: Scored) -> Iterator[dict[str, Rows]]:
        """Keep the pairs that --find asks for."""
        choose = {"best": nearest.best, "unique": nearest.unique}.get(self._find)
        whole_groups = (rows for (rows,) in scored.groups(chained=self._find == "unique"))
        for rows in whole_groups if choose else scored.batches("left_id", "right_id", "separation_arcsec"):
            chosen = choose(rows["left"], rows["right"], rows["separation_arcsec"]) if choose else slice(None)
            kept, is_kept = take(rows, chosen), np.zeros(length(rows), bool)
            is_kept[chosen] = True
            self.outcome.counts.update(candidates=length(rows), matches=length(kept))
            yield {"pairs": kept, "candidates": rows | {"kept": is_kept}}

    @classmethod
    def thresholds(cls, parameters: Mapping[str, Any]) -> Floats:
        """Separations up to the run's radius."""
        return thresholds.separations_arcsec(parameters["radius_arcsec"])

    @staticmethod
    def strength(rows: Rows) -> Floats:
        """The closer, the stronger."""
        return -np.log10(rows["separation_arcsec"] + 1e-30)

    @staticmethod
    def judged(batch: dict[str, Rows]) -> Rows:
        """Every pair within the radius, with its separation as the measure if it was kept."""
        rows = batch["candidates"]
        return rows | {"measure": np.where(rows["kept"], rows["separation_arcsec"], np.nan)}

    @classmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        """Only kept pairs are stored, so this gives the rule that kept it."""
        return f"Kept as {_KEPT_BECAUSE[run.parameters['find']]} within {run.parameters['radius_arcsec']:g} arcsec."
