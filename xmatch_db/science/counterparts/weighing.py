"""From pairs to tuples: how their members scatter, and giving whole groups of rivals their probabilities."""

from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, first_of_each, ranks, take
from xmatch_db.science.counterparts import assignments
from xmatch_db.science.counterparts.joint import EVEN_BLAME, likeliest_blame
from xmatch_db.science.counterparts.odds import Factors, Model, Sources
from xmatch_db.science.counterparts.tuples import Tuples, form_tuples
from xmatch_db.science.grouped import sums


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


def fit_blame(pairs: Rows, catalogs: int, max_tuples: int, *, may_be_stated: bool) -> Floats | None:
    """How the right sources of a tuple scatter about each other: see `joint.py`. `pairs` are as `odds` takes them."""
    members = form_tuples(pairs, catalogs, max_tuples, EVEN_BLAME).members
    members = members[(members >= 0).sum(1) == 2]
    rows = members[members >= 0].reshape(-1, 2)
    first = ranks(rows[:, 0] * catalogs + pairs["catalog"][rows[:, 1]])
    candidates = int((catalogs - 1 - pairs["catalog"]).sum())
    return likeliest_blame(take(pairs, rows), first, candidates, may_be_stated=may_be_stated)


def weigh(pairs: Rows, sources: Sources, model: Model, min_unrelated_share: Floats | None, max_tuples: int) -> Weighed:
    """Form the tuples of these pairs, and share out the probability among rivals.

    `pairs` are as `odds` takes them, with `right` numbering each catalogue's sources. A right source serves one left
    source at most, unless `min_unrelated_share` is None.
    """
    catalogs, cover = len(model.priors), sources.cover.copy()
    # A candidate shows that its catalogue looked there, whatever a rough footprint says.
    np.bitwise_or.at(cover, pairs["left"], 1 << pairs["catalog"])
    tuples = form_tuples(pairs, catalogs, max_tuples, model.blame)
    factors = model.factors(pairs, tuples, replace(sources, cover=cover), min_unrelated_share)
    if "is_near" in pairs:  # the others were fetched only in case a tuple's motion would bring them close
        kept = ((tuples.members >= 0).sum(1) > 1) | pairs["is_near"][tuples.members.max(1)]
        tuples, factors = Tuples(**take(vars(tuples), kept)), Factors(**take(vars(factors), kept))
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
