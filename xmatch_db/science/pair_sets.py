"""The two sets of pairs in Rots (2025, §8), and the prior and threshold of each.

Set 1 judges a pair by its error ellipses. Set 2 judges it by those or by its raw sizes, whichever gives the larger
Bayes factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.core.columns import RAW_COLUMNS
from xmatch_db.science import priors
from xmatch_db.science.arrays import Floats, Mask, Rows
from xmatch_db.science.bayes import pair_log10_bf
from xmatch_db.science.classes import PairSet
from xmatch_db.science.overlaps import FieldArea
from xmatch_db.science.pairs import Ellipse, agreement
from xmatch_db.science.sphere import Offset
from xmatch_db.science.streams import Filtered, Stream

_UNEVEN_CONTRAST = 2.0  # an even sky stays well below it
_TOLERATED_SHARE = 0.02  # of the sum of a field's probabilities


@dataclass(frozen=True)
class SetLimits:
    """Which pairs a set keeps, and how its prior and its threshold are found."""

    reach_factor: float = 10.0
    min_bayes_factor: float = 100.0
    prior_tolerance: float = 1e-3
    max_rounds: int = 20
    threshold_scale: float = 0.9
    threshold_floor: float = 0.4
    min_probability_sum: float = 0.2

    def keeps(self, log10_bf: Floats) -> Mask:
        """Whether each Bayes factor is large enough for its pair to be in a set."""
        return log10_bf >= np.log10(self.min_bayes_factor)


def raw_size(sources: Rows, errors: Ellipse) -> Ellipse:
    """Each source's raw size, or its error ellipse if it has none."""
    missing = np.isnan(sources["raw_major_arcsec"])
    major, minor, pa = (np.where(missing, error, sources[n]) for n, error in zip(RAW_COLUMNS, errors, strict=True))
    return major, minor, pa


def score_sets(
    offset: Offset, errors: tuple[Ellipse, Ellipse], sizes: tuple[Ellipse, Ellipse] | None, limits: SetLimits
) -> tuple[Rows, Mask]:
    """Each pair's Bayes factor and normalised separation in each set, and whether either set keeps it.

    Without raw `sizes`, set 2 is set 1 and gets no columns. With them, `raw` says where they gave set 2's values.
    """
    by_errors = agreement(offset, *errors)
    rows: Rows = {"log10_bf_set1": pair_log10_bf(by_errors), "norm_separation_set1": by_errors.norm_separation}
    best_log10_bf, reaches_arcsec = rows["log10_bf_set1"], errors[0][0] + errors[1][0]
    if sizes:
        by_sizes = agreement(offset, *sizes)
        raw_log10_bf = pair_log10_bf(by_sizes)
        raw = raw_log10_bf > best_log10_bf
        best_log10_bf = np.where(raw, raw_log10_bf, best_log10_bf)
        norm_separation = np.where(raw, by_sizes.norm_separation, by_errors.norm_separation)
        rows |= {"raw": raw, "log10_bf_set2": best_log10_bf, "norm_separation_set2": norm_separation}
        reaches_arcsec = np.maximum(sizes[0][0], errors[0][0]) + np.maximum(sizes[1][0], errors[1][0])
    near = offset.separation_arcsec < limits.reach_factor * reaches_arcsec
    return rows, near & limits.keeps(best_log10_bf)


def fit_set(factors: Stream, areas: Sequence[FieldArea], limits: SetLimits) -> tuple[priors.FieldPriors, Floats]:
    """Each field's prior and threshold. `factors` has all the pairs' fields and log10 B."""
    kept = Filtered(factors, limits.keeps)
    measured = np.array([(area.left_count, area.right_count, area.area_deg2) for area in areas], float).T
    measured[measured == 0] = 1
    fit = priors.fit_priors(
        kept, measured[:2], measured[2], tolerance=limits.prior_tolerance, max_rounds=limits.max_rounds
    )
    return fit, priors.thresholds(
        kept,
        fit.prior,
        fit.probability_sum,
        scale=limits.threshold_scale,
        floor=limits.threshold_floor,
        min_total=limits.min_probability_sum,
    )


def spoiled_by_crowding(factors: Stream, fit: priors.FieldPriors, contrasts: Floats, limits: SetLimits) -> Mask:
    """Which fields are uneven, and would lose a match or more, and a notable share, at their crowded parts' density.

    Those parts have `contrasts` times the field's mean density. Pairs with small errors are sure at either density.
    """
    uneven = contrasts > _UNEVEN_CONTRAST
    if not uneven.any():
        return uneven
    crowded_prior = fit.prior / np.maximum(contrasts, 1)
    sums = priors.probability_sums(Filtered(factors, limits.keeps), crowded_prior, np.ones(len(contrasts)))
    return uneven & (fit.probability_sum - sums > np.maximum(_TOLERATED_SHARE * fit.probability_sum, 1))


def weighed(rows: Rows, number: int, prior: Floats, threshold: Floats, limits: SetLimits) -> PairSet:
    """Scored pairs as set 1 or 2 sees them. The probability is NaN for a pair that this set does not keep."""
    log10_bf, field = rows[f"log10_bf_set{number}"], rows["field"]
    probability = np.where(limits.keeps(log10_bf), priors.posterior(log10_bf, prior[field]), np.nan)
    return PairSet(log10_bf, rows[f"norm_separation_set{number}"], probability, threshold[field])
