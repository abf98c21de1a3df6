"""From whole groups of rival pairs, and a fitted model, to each candidate's probability."""

from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, first_of_each
from xmatch_db.science.counterparts import assignments
from xmatch_db.science.counterparts.grouped import sums
from xmatch_db.science.counterparts.odds import Factors, Model, Sources
from xmatch_db.science.counterparts.tuples import Tuples, form_tuples


@dataclass(frozen=True)
class Weighed:
    """The candidates of some left sources. `cover` and `p_any` go by left source, and the rest by candidate."""

    tuples: Tuples
    factors: Factors
    log10_odds: Floats  # against having no counterpart, before any rival
    p_match: Floats
    is_best: Mask
    cover: Integers  # a bit for each right catalogue that looked there
    p_any: Floats  # NaN where none did


def weigh(pairs: Rows, sources: Sources, model: Model, min_unrelated_share: Floats | None, max_tuples: int) -> Weighed:
    """Form the tuples of these pairs, and share out the probability among rivals.

    `pairs` are as `odds` takes them, with `right` numbering each catalogue's sources. A right source serves one left
    source at most, unless `min_unrelated_share` is None.
    """
    catalogs, cover = len(model.priors), sources.cover.copy()
    # A candidate shows that its catalogue looked there, whatever a rough footprint says.
    np.bitwise_or.at(cover, pairs["left"], 1 << pairs["catalog"])
    tuples = form_tuples(pairs, catalogs, max_tuples)
    factors = model.factors(pairs, tuples, replace(sources, cover=cover), min_unrelated_share)
    log10_odds = tuples.log10_bf + factors.log10_density + factors.log10_fraction + factors.log10_prior
    if min_unrelated_share is not None:
        item = pairs["right"] * catalogs + pairs["catalog"]
        items = np.where(tuples.members >= 0, item[tuples.members], -1)
        p_match = assignments.exclusive(tuples.left, items, 10**log10_odds)
    else:
        p_match = assignments.independent(tuples.left, 10**log10_odds)
    is_best = np.zeros(len(p_match), bool)
    is_best[first_of_each(tuples.left, -p_match)] = True
    p_any = np.where(cover > 0, np.minimum(sums(tuples.left, p_match, len(cover)), 1), np.nan)
    return Weighed(tuples, factors, log10_odds, p_match, is_best, cover, p_any)
