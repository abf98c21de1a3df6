"""From pairs to tuples: fitting the model to a sample, and giving whole groups of rivals their probabilities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, first_of_each, take
from xmatch_db.science.counterparts import assignments
from xmatch_db.science.counterparts.joint import EVEN_BLAME, likeliest_blame
from xmatch_db.science.counterparts.odds import Factors, Model, Sources, fit_model
from xmatch_db.science.counterparts.tuples import Tuples, form_tuples
from xmatch_db.science.grouped import sums

_BLAME_ROUNDS = 3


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


def fit_tuples(pairs: Rows, sources: Sources, counts: Integers, everyone: list[Floats], max_tuples: int) -> Model:
    """Form the tuples of a sample, and fit the model to them. The arguments are those of `odds.fit_model`.

    Where pairs have a floor or a tail, the tuples also show which catalogue is to blame for it, in a few rounds.
    """
    blame = EVEN_BLAME
    for rounds_left in reversed(range(_BLAME_ROUNDS if "shares" in pairs else 1)):
        tuples = form_tuples(pairs, len(everyone), max_tuples, blame)
        model = replace(fit_model(pairs, tuples, sources, counts, everyone), blame=blame)
        if rounds_left:
            log10_odds = _log10_odds(tuples, model.factors(pairs, tuples, sources, None))
            blame = likeliest_blame(_joint_tuples(pairs, tuples, assignments.independent(tuples.left, 10**log10_odds)))
    return model


def _joint_tuples(pairs: Rows, tuples: Tuples, probability: Floats) -> Iterator[tuple[Rows, Floats]]:
    """The members and the probability of the tuples that have several and may be true, in a batch for each size."""
    size = np.where(probability > 1e-3, (tuples.members >= 0).sum(1), 0)
    for each in np.unique(size[size > 1]):
        members = tuples.members[size == each]
        yield take(pairs, members[members >= 0].reshape(-1, each)), probability[size == each]


def _log10_odds(tuples: Tuples, factors: Factors) -> Floats:
    return tuples.log10_bf + factors.log10_density + factors.log10_fraction + factors.log10_prior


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
    log10_odds = _log10_odds(tuples, factors)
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
