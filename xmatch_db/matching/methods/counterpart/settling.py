"""From the scored tiles to the fitted model, and from whole groups of pairs to their probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers, Rows, concatenate, first_of_each, length, ranks, take
from xmatch_db.science.counterparts import assignments, odds, sampling
from xmatch_db.science.counterparts.grouped import sums
from xmatch_db.science.counterparts.tuples import LEFT_ELLIPSE, RIGHT_ELLIPSE, Tuples, form_tuples

if TYPE_CHECKING:
    from xmatch_db.matching.methods.counterpart.priors import PriorColumns
    from xmatch_db.matching.methods.counterpart.scoring import Constants
    from xmatch_db.matching.pipeline.scored import Scored

_SCORES = ("log10_bf", "log10_sky_count", "crowding", "mahalanobis2")
_GEOMETRY = ("east_arcsec", "north_arcsec", *LEFT_ELLIPSE, *RIGHT_ELLIPSE)


def _pairs(parts: Sequence[Rows], priors: Sequence[PriorColumns], *more: str) -> Rows:
    """The pairs of all the catalogues together, as `odds` takes them."""
    names = (*_SCORES, *(_GEOMETRY if len(parts) > 1 else ()), *more)
    width = max(len(each.terms) for each in priors)
    return concatenate(
        [
            {name: rows[name] for name in names}
            | {"catalog": np.full(length(rows), catalog), "values": its_priors.values(rows, width)}
            for catalog, (rows, its_priors) in enumerate(zip(parts, priors, strict=True))
        ]
    )


def fit(scored: Scored, priors: Sequence[PriorColumns], everyone: list[Floats], constants: Constants) -> odds.Model:
    """On a bounded sample of the left sources, and of each one's pairs only where a footprint holds it."""
    catalogs = len(priors)
    names = ("left_id", "right_id", "cover", "crowding_bin", *_SCORES, *_GEOMETRY)
    tiles = zip(
        *(
            scored.batches(*names, *(f"other_{n}" for n in range(len(each.fetched))), part=catalog)
            for catalog, each in enumerate(priors)
        ),
        strict=True,
    )
    covered = ([take(rows, rows["cover"] >> catalog & 1 > 0) for catalog, rows in enumerate(tile)] for tile in tiles)
    parts, halvings = sampling.bounded_sample(covered, constants.fit_pairs)
    pairs = _pairs(parts, priors, "left_id", "cover", "crowding_bin")
    pairs["left"] = ranks(pairs["left_id"])
    first = first_of_each(pairs["left"])
    sources = odds.Sources(*(pairs[name][first].astype(np.int64) for name in ("cover", "crowding_bin")))

    counts = np.zeros((1 << catalogs, odds.CROWDING_BINS), np.int64)
    for rows in scored.batches("left_id", "cover", "crowding_bin", part=catalogs):
        sampled = sampling.is_sampled(rows["left_id"], halvings)
        np.add.at(counts, (rows["cover"][sampled], rows["crowding_bin"][sampled]), 1)
    return odds.fit_model(pairs, form_tuples(pairs, catalogs, constants.max_tuples), sources, counts, everyone)


def counterparts(
    parts: Sequence[Rows],
    roles: Sequence[str],
    model: odds.Model,
    priors: Sequence[PriorColumns],
    min_unrelated_share: Floats | None,
    max_tuples: int,
) -> tuple[Rows, Rows]:
    """The rows of some whole groups' tuples, and a row for each left source's having none.

    Without a `min_unrelated_share` for each right catalogue, left sources may share a right one.
    """
    *parts, left = parts
    pairs, cover = _pairs(parts, priors, "left", "right", "separation_arcsec"), left["cover"].astype(np.int64)
    # A candidate shows that its catalogue looked there, whatever a rough footprint says.
    np.bitwise_or.at(cover, pairs["left"], 1 << pairs["catalog"])
    tuples = form_tuples(pairs, len(parts), max_tuples)
    sources = odds.Sources(cover, left["crowding_bin"].astype(np.int64))
    factors = model.factors(pairs, tuples, sources, min_unrelated_share)
    log10_odds = tuples.log10_bf + factors.log10_density + factors.log10_fraction + factors.log10_prior
    if min_unrelated_share is not None:
        item = pairs["right"] * len(parts) + pairs["catalog"]
        items = np.where(tuples.members >= 0, item[tuples.members], -1)
        p_match = assignments.exclusive(tuples.left, items, 10**log10_odds)
    else:
        p_match = assignments.independent(tuples.left, 10**log10_odds)

    p_any = np.where(cover > 0, np.minimum(sums(tuples.left, p_match, len(cover)), 1), np.nan)
    of_source = {"left_id": left["left_id"], "p_any": p_any, "covered": cover > 0}
    of_source |= {f"covered_{role}": cover >> catalog & 1 > 0 for catalog, role in enumerate(roles)}
    is_best = np.zeros(len(p_match), bool)
    is_best[first_of_each(tuples.left, -p_match)] = True
    numbers = {
        "log10_bf": tuples.log10_bf,
        "separation_arcsec": tuples.over_members(pairs["separation_arcsec"]).max(1),
        "log10_odds": log10_odds,
        **{f"{name}_factor": values for name, values in vars(factors).items()},
    }
    found = take(of_source, tuples.left) | {"p_match": p_match, "is_best": is_best} | numbers
    nothing = of_source | {"p_match": 1 - p_any, "is_best": np.bincount(tuples.left, minlength=len(cover)) == 0}
    nothing |= dict.fromkeys(numbers, np.full(len(cover), np.nan))
    for role, rows, member in zip(roles, parts, _members(tuples, parts), strict=True):
        found[f"{role}_id"] = _ids(rows["right_id"], member)
        nothing[f"{role}_id"] = _ids(rows["right_id"], np.full(len(cover), -1))
    return found, nothing


def _members(tuples: Tuples, parts: Sequence[Rows]) -> Integers:
    """For each catalogue, the tuples' rows in its own part, or a negative number."""
    return (tuples.members - np.cumsum([0, *map(length, parts[:-1])])).T


def _ids(ids: Array, row: Integers) -> Array:
    """NULL where the row is negative."""
    chosen = np.append(ids, np.zeros(1, ids.dtype))[np.maximum(row, -1)]
    return chosen if ids.dtype.kind == "S" else np.ma.masked_array(chosen, row < 0)
