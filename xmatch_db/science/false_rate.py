"""How many of a method's matches are false, estimated by matching again with one catalogue's positions shifted.

A pair's *strength* is log10 of anything that grows with its odds. Every candidate of a shifted source is chance, so the
shifts tell how many candidates of each strength are chance. They cannot tell how many of those a method takes for
matches, since a shifted source has no counterpart to outdo them.

So the ratio of real to shifted candidates gives each pair its odds, and rivals for one source share out their
probability. The chance pairs of each strength are then divided among the real candidates in proportion to their
*doubt*, which is the probability that a pair is false.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows, renumbered
from xmatch_db.science.counterparts.assignments import exclusive
from xmatch_db.science.grouped import falling_steps, sums
from xmatch_db.science.streams import ExactSums

BINS = 1600
_WEAKEST, _BINS_PER_DEX = -12, 50
_CHANCE_PAIRS_PER_BAND = 10
_MIN_UNMATCHED_SHARE = 0.02
_WEAKEST_SHARE = 0.5


def bin_of(strength: Floats) -> Integers:
    """The histogram bin of each strength. Bins are 0.02 dex wide, and the end bins take all that lies beyond them."""
    return np.clip((strength - _WEAKEST) * _BINS_PER_DEX, 0, BINS - 1).astype(np.int64)


def histogram(strength: Floats) -> Integers:
    """The number of pairs in each of the `BINS` bins of strength."""
    return np.bincount(bin_of(strength), minlength=BINS)


def restored(real: Integers, shifted: Floats, max_loss: float) -> Floats:
    """The histogram of shifted pairs, scaled up to make good the pairs that shifting loses.

    Shifting moves some sources out of the other catalogue's footprint, or out of a cluster, where they find fewer
    partners. The weakest real pairs measure that loss if they are all chance. They may not be, so the factor is at most
    1 + `max_loss`, a bound that comes from the geometry.
    """
    weakest = np.cumsum(shifted) - shifted < _WEAKEST_SHARE * shifted.sum()
    if not weakest.any():
        return shifted
    return shifted * np.clip(real[weakest].sum() / shifted[weakest].sum(), 1, 1 + max_loss)


@dataclass(frozen=True)
class Chance:
    """How many of the real candidates are chance, for each bin of strength, as measured by the shifts."""

    share: Floats  # of each bin's pairs that are chance
    odds: Floats  # of a pair in each bin, before its rivals
    band: Integers  # of each bin; a band has enough chance pairs to divide
    chance_pairs: Floats  # in each band
    true_pairs: float
    shifts: int

    def doubts(self, pairs: Rows, bins: Integers) -> Floats:
        """The probability that each pair is false, given its bin of strength.

        If `pairs` has `left` and `right` columns, rivals for a source are weighed too. The pairs must then be whole
        connected groups, sorted by `left`.
        """
        if "left" not in pairs:
            return self.share[bins]
        left, right = pairs["left"], pairs["right"]
        odds, doubt = self.odds[bins], np.ones(len(bins))
        possible = odds > 0
        if possible.any():
            doubt[possible] -= exclusive(renumbered(left[possible]), right[possible, None], odds[possible])
        return np.maximum(doubt, 0)


def fit_chance(real: Integers, shifted: Floats, shifts: int, sources: tuple[float, float]) -> Chance:
    """The share of chance pairs, and the odds of a pair, in each bin of strength.

    `real` is the histogram of the real candidates, and `shifted` the mean histogram of so many `shifts`. `sources`
    holds each catalogue's number of sources in the sky that the two share.
    """
    step = falling_steps(real, shifted)
    pairs = sums(step, real)
    chance = np.minimum(sums(step, shifted), pairs)
    true_pairs = max(float(real.sum() - shifted.sum()), 0.0)
    # A pair's alternative is that neither of its sources has a counterpart.
    unmatched = np.maximum(1 - true_pairs / np.maximum(sources, 1), _MIN_UNMATCHED_SHARE).prod()
    odds = (pairs - chance) / np.maximum(chance, 0.5 / shifts) / unmatched

    band, filled = np.zeros(len(pairs), np.int64), 0.0
    for place in range(len(pairs) - 1, 0, -1):
        filled += chance[place]
        is_full = filled >= _CHANCE_PAIRS_PER_BAND
        band[place - 1], filled = band[place] + is_full, 0.0 if is_full else filled
    share = chance / np.maximum(pairs, 1)
    return Chance(share[step], odds[step], band[step], sums(band, chance), true_pairs, shifts)


class Tally:
    """Counts the matches and the false matches at each of several thresholds, from candidates in any batches.

    Doubts are summed by band of strength, and by the strictest threshold that keeps the candidate.
    """

    def __init__(self, chance: Chance, thresholds: Floats) -> None:
        """`thresholds` rise, and each keeps the matches whose measure is at least that."""
        self._chance, self._thresholds = chance, thresholds
        self._shape = len(chance.chance_pairs), len(thresholds) + 1
        self._doubt = ExactSums(np.ones(np.prod(self._shape)))
        self._pairs = np.zeros(self._shape[1], np.int64)

    def add(self, bins: Integers, doubt: Floats, measure: Floats) -> None:
        """Count a batch of candidates, given each one's bin of strength, its doubt and the method's measure of it.

        `measure` is NaN for a candidate that is no match.
        """
        passed = np.where(np.isnan(measure), 0, np.searchsorted(self._thresholds, measure, side="right"))
        self._doubt.add(np.ravel_multi_index((self._chance.band[bins], passed), self._shape), doubt)
        self._pairs += np.bincount(passed, minlength=len(self._pairs))

    def __add__(self, other: "Tally") -> "Tally":
        """The tally of the candidates of both, which must have the same chance and thresholds."""
        both = copy(self)
        both._doubt, both._pairs = self._doubt + other._doubt, self._pairs + other._pairs
        return both

    def rates(self) -> Rows:
        """A row for each threshold, with the matches that it keeps and how many of them are expected to be false.

        The error holds both the noise of the shifts and the Poisson scatter of the number of false matches itself.
        """
        doubt = self._doubt.totals.reshape(self._shape)[:, ::-1].cumsum(1)[:, ::-1]
        share = doubt[:, 1:] / np.maximum(doubt[:, :1], np.finfo(float).tiny)
        matches, chance = self._pairs[::-1].cumsum()[::-1][1:], self._chance.chance_pairs[:, None]
        false = np.minimum((chance * share).sum(0), matches)
        # The 1 is for small counts: where none is expected, one is still no surprise.
        variance = 1 + false + (chance * share**2).sum(0) / self._chance.shifts
        return {
            "threshold": self._thresholds,
            "matches": matches,
            "false_matches": false,
            "false_fraction": np.where(matches > 0, false / np.maximum(matches, 1), np.nan),
            "false_matches_err": np.sqrt(variance),
        }
