"""The workers' share of --false-rate: scoring shifted positions, and judging the real pairs by them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.matching.pipeline.groups import Grouping
from xmatch_db.matching.pipeline.settling import Settler, Tally
from xmatch_db.matching.pipeline.tiles import Scorer, TileWork
from xmatch_db.science import false_rate
from xmatch_db.science.arrays import Floats, Rows


@dataclass(frozen=True)
class ShiftedScorer:
    """Wraps a method's scorer. It keeps only a histogram of the pairs' strengths, and the sum of their separations."""

    scorer: Scorer
    strength: Callable[[Rows], Floats]

    def __call__(self, work: TileWork) -> list[Rows]:
        """Score one tile's shifted positions."""
        pairs = self.scorer(replace(work))[0]  # on a copy, so that these do not count towards --max-pairs
        summed_mas = np.rint(1000 * pairs["separation_arcsec"]).astype(np.int64).sum(keepdims=True)
        return [{"pairs": false_rate.histogram(self.strength(pairs))}, {"separations_mas": summed_mas}]


@dataclass(frozen=True)
class Judge:
    """Wraps a method's settler. It passes the rows on unchanged, and tallies the false matches among them."""

    settler: Settler
    judged: Callable[[dict[str, Rows]], Rows | None]
    strength: Callable[[Rows], Floats]
    sign: int  # of the method's measure
    chance: false_rate.Chance
    thresholds: Floats

    @property
    def grouping(self) -> Grouping:
        """That of the method's own settler."""
        return self.settler.grouping

    def __call__(self, parts: list[Rows], tally: Tally) -> Iterator[dict[str, Rows]]:
        """Settle whole groups, and count their candidates at each threshold."""
        counted = false_rate.Tally(self.chance, self.thresholds)
        for batch in self.settler(parts, tally):
            if rows := self.judged(batch):
                bins = false_rate.bin_of(self.strength(rows))
                doubt = rows["doubt"] if "doubt" in rows else self.chance.doubts(rows, bins)
                counted.add(bins, doubt, self.sign * rows["measure"])
            yield batch
        tally.add_to("false_rate", counted)
