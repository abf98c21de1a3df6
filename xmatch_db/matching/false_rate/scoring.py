"""Scoring shifted positions on a worker. Only a histogram of the pairs' strengths is kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.matching.pipeline.tiles import Scorer, TileWork
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.false_rate import histogram


@dataclass(frozen=True)
class ShiftedScorer:
    """Wraps a method's scorer. It gives the histogram, and the sum of the pairs' separations."""

    scorer: Scorer
    strength: Callable[[Rows], Floats]

    def __call__(self, work: TileWork) -> list[Rows]:
        """Score one tile's shifted positions."""
        pairs = self.scorer(replace(work))[0]  # on a copy, so that these do not count towards --max-pairs
        summed_mas = np.rint(1000 * pairs["separation_arcsec"]).astype(np.int64).sum(keepdims=True)
        return [{"pairs": histogram(self.strength(pairs))}, {"separations_mas": summed_mas}]
