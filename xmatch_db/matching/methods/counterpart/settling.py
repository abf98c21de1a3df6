"""Reading a counterpart run's scored tiles back: first to fit its model, then to make its result rows."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers, Rows, concatenate, first_of_each, length, ranks, take
from xmatch_db.science.counterparts import odds, sampling
from xmatch_db.science.counterparts.joint import MOTION_COLUMNS, POSITION_COLUMNS
from xmatch_db.science.counterparts.tuples import Tuples, form_tuples
from xmatch_db.science.counterparts.weighing import Weighed, fit_blame, weigh
from xmatch_db.science.streams import ExactSums

if TYPE_CHECKING:
    from xmatch_db.matching.methods.counterpart.errors import Errors
    from xmatch_db.matching.methods.counterpart.priors import PriorColumns
    from xmatch_db.matching.methods.counterpart.scoring import Constants
    from xmatch_db.matching.pipeline.groups import Grouping
    from xmatch_db.matching.pipeline.scored import Batches
    from xmatch_db.matching.pipeline.settling import Tally
    from xmatch_db.science.astrometry.model import ErrorModel

MATCH_ABOVE = 0.5  # a match is likelier than all of its source's alternatives together
WIDEST_CONE = "max_density_cone_arcsec"
_SCORES = ("log10_bf", "log10_sky_count", "crowding", "mahalanobis2")
_OF_MEMBERS = (*POSITION_COLUMNS, *MOTION_COLUMNS, "is_near")


def _pairs(parts: Sequence[Rows], priors: Sequence[PriorColumns], errors: Sequence[ErrorModel], *more: str) -> Rows:
    """The pairs of all the catalogues together, as `odds` takes them."""
    names = (*_SCORES, *(name for name in _OF_MEMBERS if name in parts[0]), *more)
    width, gaussians = max(len(each.terms) for each in priors), max(len(each.widths) for each in errors)
    together = []
    for catalog, (rows, its_priors, model) in enumerate(zip(parts, priors, errors, strict=True)):
        together.append({name: rows[name] for name in names})
        together[-1] |= {"catalog": np.full(length(rows), catalog), "values": its_priors.values(rows, width)}
        if len(parts) > 1:
            shares = np.pad(model.shares, ((0, 0), (0, gaussians - len(model.widths))))
            together[-1] |= {"floor_arcsec2": rows["floor_arcsec2"], "shares": shares[rows["error_class"]]}
    return concatenate(together)


def _sources(rows: Rows) -> odds.Sources:
    return odds.Sources(rows["cover"].astype(np.int64), rows["crowding_bin"].astype(np.int64))


def fit(
    scored: Batches,
    priors: Sequence[PriorColumns],
    found: Sequence[Errors],
    everyone: list[Floats],
    constants: Constants,
    *,
    fitted: bool,
) -> odds.Model:
    """Fit the counterpart fractions and the priors, on a bounded sample of the left sources.

    A pair counts only where the right footprint holds its left source. `everyone` has, for each right catalogue, the
    prior columns of a sample of all its sources.
    """
    catalogs, errors = len(priors), [each.rule.model for each in found]
    names = ("left_id", "right_id", "cover", "crowding_bin", *_SCORES, *_OF_MEMBERS, "floor_arcsec2", "error_class")
    extras = (extra.name for each in priors for extra in each.fetched)
    merged = partial(sampling.Sampled.merged, max_rows=constants.fit_pairs)
    parts, halvings = scored.total(_covered_pairs, merged, *names, *extras).finished(constants.fit_pairs)
    pairs = _pairs(parts, priors, errors, "left_id", "cover", "crowding_bin")
    pairs["left"] = ranks(pairs["left_id"])
    sources = _sources(take(pairs, first_of_each(pairs["left"])))

    counts = scored.total(partial(_sampled_sources, halvings), operator.add, "left_id", "cover", "crowding_bin")
    blame = None
    if catalogs > 1 and fitted:
        blame = fit_blame(pairs, catalogs, constants.max_tuples, may_be_stated=all(each.is_as_stated for each in found))
    tuples = form_tuples(pairs, catalogs, constants.max_tuples, blame)
    return replace(odds.fit_model(pairs, tuples, sources, counts, everyone), blame=blame)


def _covered_pairs(tile: list[Rows]) -> sampling.Sampled:
    return sampling.Sampled([take(rows, rows["cover"] >> catalog & 1 > 0) for catalog, rows in enumerate(tile[:-1])])


def _sampled_sources(halvings: int, tile: list[Rows]) -> Integers:
    """How many of a tile's sampled left sources have each cover and each crowding."""
    *pairs, rows = tile
    counts = np.zeros((1 << len(pairs), odds.CROWDING_BINS), np.int64)
    sampled = sampling.is_sampled(rows["left_id"], halvings)
    np.add.at(counts, (rows["cover"][sampled], rows["crowding_bin"][sampled]), 1)
    return counts


@dataclass(frozen=True)
class Weigher:
    """The method's settler. It gives a row for each candidate, and one for each left source's having none."""

    roles: Sequence[str]
    model: odds.Model
    priors: Sequence[PriorColumns]
    errors: Sequence[ErrorModel]
    min_unrelated_share: Floats | None  # for each right catalogue; without it, left sources may share a right one
    max_tuples: int
    grouping: Grouping = "chained"

    def __call__(self, parts: list[Rows], tally: Tally) -> Iterator[dict[str, Rows]]:
        """Weigh whole groups of rivals."""
        for rows in parts:
            widest_arcsec = float(rows["widest_cone_arcsec"].max(initial=0))
            tally.extremes[WIDEST_CONE] = max(tally.extremes.get(WIDEST_CONE, 0.0), widest_arcsec)
        for rows in _counterparts(parts, self, tally):
            count(rows, tally)
            yield {"counterparts": rows}


def count(rows: Rows, tally: Tally) -> None:
    """Tally rows of the table `counterparts`."""
    is_candidate = ~np.isnan(rows["log10_bf"])
    p_match, expected = rows["p_match"][is_candidate], ExactSums(np.ones(1))
    expected.add(np.zeros(len(p_match), np.int64), p_match)
    tally.add_to("p_match", expected)
    tally.counts.update(
        candidates=len(p_match),
        matches=int((rows["is_best"][is_candidate] & (p_match > MATCH_ABOVE)).sum()),
        not_covered=int((~rows["covered"] & ~is_candidate).sum()),
    )


def signs(pairs: Rows, sources: odds.Sources, model: odds.Model, weighed: Weighed) -> Integers:
    """Five totals that show whether a fit suits some sources.

    They are the covered sources; how many thousandths of those should have a counterpart, and have; the matches; and
    the matches that are closer than half of true pairs should be.
    """
    covered, is_match = sources.cover > 0, weighed.is_best & (weighed.p_match > MATCH_ABOVE)
    expected = 1 - model.fractions[sources.cover, sources.crowding_bin, 0]
    is_tight = weighed.tuples.over_members(pairs["mahalanobis2"]).max(1) < 2 * np.log(2)
    shares = (np.rint(1000 * each[covered]).sum() for each in (expected, weighed.p_any))
    return np.array([covered.sum(), *shares, is_match.sum(), (is_match & is_tight).sum()], np.int64)


def _counterparts(parts: Sequence[Rows], by: Weigher, tally: Tally) -> tuple[Rows, Rows]:
    *parts, left = parts
    pairs = _pairs(parts, by.priors, by.errors, "left", "right", "separation_arcsec")
    weighed = weigh(pairs, _sources(left), by.model, by.min_unrelated_share, by.max_tuples)
    tally.add_to("signs", signs(pairs, _sources(left), by.model, weighed))
    tuples, cover, p_match, p_any = weighed.tuples, weighed.cover, weighed.p_match, weighed.p_any
    of_source = {"left_id": left["left_id"], "p_any": p_any, "covered": cover > 0}
    of_source |= {f"covered_{role}": cover >> catalog & 1 > 0 for catalog, role in enumerate(by.roles)}
    numbers = {
        "log10_bf": tuples.log10_bf,
        "separation_arcsec": tuples.over_members(pairs["separation_arcsec"]).max(1),
        "log10_odds": weighed.log10_odds,
        **{f"{name}_factor": values for name, values in vars(weighed.factors).items()},
    }
    found = take(of_source, tuples.left) | {"p_match": p_match, "is_best": weighed.is_best} | numbers
    nothing = of_source | {"p_match": 1 - p_any, "is_best": np.bincount(tuples.left, minlength=len(cover)) == 0}
    nothing |= dict.fromkeys(numbers, np.full(len(cover), np.nan))
    for role, rows, member in zip(by.roles, parts, _members(tuples, parts), strict=True):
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
