"""The result tables, and a row of the main one in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.methods import roles
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.methods.base import SEPARATION, id_column
from xmatch_db.science.sphere import SKY_DEG2

if TYPE_CHECKING:
    from xmatch_db.matching.pipeline.sides import Side

_RIVALRY = 0.005  # a smaller loss of probability is not worth a line

_SEPARATION = replace(SEPARATION, description="Separation from the furthest member, after any move or fitted offset")
_PROBABILITIES = (
    Column("p_match", DOUBLE, "", "Probability of this row; with null ids, of no counterpart", "stat.probability"),
    Column("p_any", DOUBLE, "", "Probability that the left source has a counterpart", "stat.probability"),
    Column(
        "is_best", "boolean", "", "The left source's likeliest candidate, however unlikely, if it has any", "meta.code"
    ),
    Column("log10_bf", DOUBLE, "", "log10 of the Bayes factor", "stat.likelihood"),
)
_COVERED = Column("covered", "boolean", "", "False outside the right footprint, where nothing is known", "meta.code")
_ODDS = (
    Column("log10_odds", DOUBLE, "", "log10 of the odds against no counterpart, before any rival", "stat.likelihood"),
    Column("log10_density_factor", "real", "", "The term of log10_odds from the local density", "stat.value"),
    Column("log10_fraction_factor", "real", "", "The term of log10_odds from the counterpart fraction", "stat.value"),
    Column("log10_prior_factor", "real", "", "The term of log10_odds from --prior", "stat.value"),
)
_CATALOG = Column("catalog", "text", "", "The right catalogue", "meta.dataset")
_ASTROMETRY = (
    Column("field", "text", "", "The left sources' field", "obs.field"),
    Column("pairs", DOUBLE, "", "Expected true pairs in the fit's sample", "meta.number"),
    Column("offset_east_arcsec", DOUBLE, "arcsec", "Right positions minus left ones, eastward", "stat.fit.param"),
    Column("offset_north_arcsec", DOUBLE, "arcsec", "Right positions minus left ones, northward", "stat.fit.param"),
    Column("offset_err_arcsec", DOUBLE, "arcsec", "Error of the offset on each axis, 1 sigma", "stat.error"),
    Column("error_scale", DOUBLE, "", "Factor on the stated errors of both catalogues", "stat.fit.param"),
    Column("error_floor_arcsec", DOUBLE, "arcsec", "Added to a pair's scaled error in quadrature", "stat.fit.param"),
    Column("applied", "boolean", "", "Whether the probabilities use this fit", "meta.code"),
    Column("round_scale", DOUBLE, "", "A circle of this times the stated major axis is added too", "stat.fit.param"),
    Column("allowance_scale", DOUBLE, "", "Factor on the allowances for unknown motion and parallax", "stat.fit.param"),
    Column("field_factor", DOUBLE, "", "The factor on all of the field's errors, included above", "stat.fit.param"),
    Column("left_learned_arcsec", DOUBLE, "arcsec", "Error of left sources without one, if some have", "stat.error"),
    Column("right_learned_arcsec", DOUBLE, "arcsec", "Error of right sources without one, if some have", "stat.error"),
    Column(
        "epoch_gap_yr", DOUBLE, "yr", "Right epoch minus left, beyond that assumed for undated pairs", "time.duration"
    ),
    Column("epoch_spread_yr", DOUBLE, "yr", "Scatter of the unknown epochs, 1 sigma", "time.duration"),
)
_SHAPE = (
    Column("depends_on", "text", "", "What the classes are bins of; null if all pairs are alike", "meta.code"),
    Column("class", "smallint", "", "The bin. With depends_on, the last is for missing values", "meta.code.class"),
    Column("low", DOUBLE, "", "The bin's least value; null for no limit", "stat.min"),
    Column("high", DOUBLE, "", "The value at which the next bin starts; null for no limit", "stat.max"),
    Column("width", DOUBLE, "", "A Gaussian's width, as a factor on the errors in astrometry", "stat.fit.param"),
    Column("is_round", "boolean", "", "Whether it is a circle, sized by the major axis of the errors", "meta.code"),
    Column("share", DOUBLE, "", "The share of the class's true pairs that this Gaussian holds", "stat.probability"),
)
_NEIGHBOURS = (
    Column("within_arcsec", DOUBLE, "arcsec", "The outer edge of a ring around a left source", "pos.angDistance"),
    Column("factor", DOUBLE, "", "Unrelated sources in the ring, over what the local density gives", "arith.ratio"),
)
_PRIORS = (
    Column("prior", "text", "", "The column, or the difference of two", "meta.code"),
    Column("low", DOUBLE, "", "The bin's least value, in the column's unit; null for no limit", "stat.min"),
    Column("high", DOUBLE, "", "The value at which the next bin starts; null for no limit", "stat.max"),
    Column("counterparts", DOUBLE, "", "Expected counterparts in the bin, in the fit's sample", "meta.number"),
    Column("sources", DOUBLE, "", "Right sources in the bin, in a sample around the left ones", "meta.number"),
    Column("factor", DOUBLE, "", "What a value in the bin multiplies the odds by", "stat.value"),
)


def result_tables(sides: Sequence[Side], *, with_priors: bool) -> list[ResultTable]:
    """The tables `counterparts`, the three of the fitted errors and, with --prior, `priors`."""
    main = [*(id_column(f"{side.role}_id", side) for side in sides), *_PROBABILITIES, _SEPARATION, _COVERED]
    if len(sides) > 2:
        main += [
            replace(_COVERED, name=f"covered_{side.role}", description=f"False outside the footprint of {side.name}")
            for side in sides[1:]
        ]
    tables = [
        ResultTable("counterparts", "Each left source's candidates, and a row for its having none", [*main, *_ODDS]),
        ResultTable("astrometry", "The fitted offset and errors, for each field", [_CATALOG, *_ASTROMETRY]),
        ResultTable("error_shape", "The Gaussians that the fitted errors are a mixture of", [_CATALOG, *_SHAPE]),
        ResultTable("neighbours", "Any excess of unrelated sources near the left ones", [_CATALOG, *_NEIGHBOURS]),
    ]
    return tables + [ResultTable("priors", "The learned priors, bin by bin", [_CATALOG, *_PRIORS])] * with_priors


def explanation(run: RunRecord, row: dict[str, Any]) -> str:
    """A row of `counterparts` in words: its probability, and the factors of its odds."""
    if not row["covered"]:
        return (
            f"Not covered: it lies outside the footprint of {' and of '.join(run.catalogs[1:])}, so nothing is known."
        )
    if row["log10_odds"] is None:
        flags = [value for name, value in row.items() if name.startswith("covered_")]
        missed = " or ".join(name for name, covered in zip(run.catalogs[1:], flags, strict=False) if not covered)
        return (
            f"No counterpart: probability {row['p_match']:.4f}."
            + (" No right source is close enough to be a candidate." if row["is_best"] else "")
            + (f" It is not covered by {missed}." if missed else "")
        )

    density, fraction = "chance alignments at the local densities", "the fitted shares of such counterparts and of none"
    if len(run.catalogs) == 2:
        per_arcmin2 = 10 ** -row["log10_density_factor"] / (SKY_DEG2 * 3600)
        density = f"one over a whole sky at the local {per_arcmin2:.3g} unrelated sources per arcmin²"
        fraction = f"{1 / (1 + 10 ** -row['log10_fraction_factor']):.1%} of such left sources have a counterpart"
    factors = [
        ("log10_bf", "Bayes factor, from the positions and their errors"),
        ("log10_density_factor", density),
        ("log10_fraction_factor", fraction),
        *[("log10_prior_factor", "the learned prior")] * ("priors" in run.tables),
    ]
    alone = 1 / (1 + 10 ** -row["log10_odds"])
    lines = [
        f"{'Best candidate' if row['is_best'] else 'Not the best candidate'}: probability {row['p_match']:.4f}, "
        f"of {row['p_any']:.4f} for any counterpart.",
        f"The odds against no counterpart are {10 ** row['log10_odds']:.4g}, the product of:",
        *(f"  {10 ** row[name]:<10.4g} {meaning}" for name, meaning in factors),
    ]
    if alone - row["p_match"] > _RIVALRY:
        lines.append(f"Alone it would have probability {alone:.4f}. Rivals for its sources take the rest.")
    return "\n".join([*lines, *_errors_used(run, row)])


def _errors_used(run: RunRecord, row: dict[str, Any]) -> Iterator[str]:
    """A line for each member's catalogue, on the errors behind the Bayes factor."""
    from xmatch_db.matching.methods.counterpart.findings import in_words
    from xmatch_db.matching.methods.counterpart.records import statistics_of

    for role, catalog in zip(roles(len(run.catalogs))[1:], run.catalogs[1:], strict=True):
        if run.parameters.get("errors") == "fitted" and row[f"{role}_id"] is not None:
            numbers = statistics_of(run, role)
            fitted = f"fitted: {in_words(numbers)}" if "tail_share" in numbers else "as stated, with a mild tail"
            yield f"The errors against {catalog} are {fitted}."
