"""Every master property and its rule. A rule may use the properties above it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.science.arrays import Rows
from xmatch_db.science.masters import inputs, rules
from xmatch_db.science.masters.inputs import BANDS, FLUXES, POS_ANGLE, SIGNIFICANCE, SIZES, SPECTRAL, VARIABILITY
from xmatch_db.science.masters.rules import Members, Values


class Rule(NamedTuple):
    """Some columns of the masters' table, and the function that computes an array for each of them."""

    columns: Sequence[Column]
    compute: Callable[[Members], Values]
    needs: Sequence[str] = ()  # with none of these inputs the columns are NULL, and the work is skipped


def _saying(how: str, *columns: Column) -> list[Column]:
    return [replace(column, description=f"{column.description} ({how})") for column in columns]


def _flag(name: str, description: str) -> list[Column]:
    return [Column(name, "boolean", "", description)]


def _rules() -> Iterator[Rule]:
    yield Rule(_saying("weighted mean", *inputs.POSITION), rules.position)
    yield Rule(
        [
            Column("gal_l", DOUBLE, "deg", "Galactic longitude", "pos.galactic.lon"),
            Column("gal_b", DOUBLE, "deg", "Galactic latitude", "pos.galactic.lat"),
        ],
        rules.galactic,
    )
    yield Rule(
        [
            Column("merged_num", "integer", "", "Detections merged into it"),
            Column("confused_num", "integer", "", "Confused detections linked to it, and not merged"),
        ],
        rules.link_counts,
    )

    for flux in FLUXES:
        for band in BANDS:
            columns = _saying("weighted mean", flux.column(band), flux.column(band, "err"))
            yield Rule(columns, partial(rules.mean_flux, flux, band), [flux.name(band)])
    yield Rule(_flag("pileup_flag", "Every merged ACIS detection is piled up"), rules.pileup_flag)

    fits = _saying("best ACIS detection", *(each.column("", part) for each in SPECTRAL for part in ("", "err")))
    names = [column.name for column in fits]
    yield Rule(fits, partial(rules.from_most_significant, names), names)

    yield Rule(_flag("extent_flag", "Every merged detection is extended"), rules.extent_flag, ["extent_flag"])
    yield Rule(
        _flag("conf_flag", "A merged detection is flagged as confused, or a link is of class C or unsettled H"),
        rules.conf_flag,
    )
    names = [SIGNIFICANCE.name(band) for band in BANDS]
    significance = Column("significance", DOUBLE, "", "Largest flux significance of any detection and band")
    yield Rule([significance], partial(rules.largest, names), names)
    for each in VARIABILITY:
        for band in BANDS:
            name = each.name(band)
            column = replace(each.column(band), name=name.replace("_", "_intra_", 1))
            column = column.typed("integer") if each.stem == "var_index" else column
            yield Rule(_saying("largest", column), partial(rules.largest, [name]), [name])

    for size in SIZES:
        columns = _saying("Kaplan-Meier median", size.column(), size.column("", "err"))
        yield Rule(columns, partial(rules.median_size, size), [size.name(band) for band in BANDS])
    columns = _saying("median, modulo 180", POS_ANGLE.column(), POS_ANGLE.column("", "err"))
    yield Rule(columns, rules.median_angle, [POS_ANGLE.name(band) for band in BANDS])

    for x, y in combinations("hmsu", 2):
        what = f"Hardness: ({x} - {y}) / b of flux_aper, not over ({x} + {y}) as in CSC 2"
        columns = [
            Column(f"hard_{x}{y}", description=what),
            Column(f"hard_{x}{y}_err", description=f"Error of hard_{x}{y}, 1 sigma"),
        ]
        yield Rule(columns, partial(rules.hardness, x, y), ["flux_aper_b"])
    yield Rule(
        [Column("nh_gal", DOUBLE, inputs.COLUMN_DENSITY, "Galactic column density, after Dickey & Lockman")],
        rules.nh_gal,
    )

    for band, label in BANDS.items():
        between = f"between ObIs, {label} band"
        columns = [
            Column(f"var_inter_prob_{band}", DOUBLE, "", f"Probability of variability {between}"),
            Column(f"var_inter_index_{band}", "integer", "", f"Index of variability {between}: 0, or 3 to 8"),
            Column(f"var_inter_sigma_{band}", DOUBLE, FLUXES[0].unit, f"Spread of the photon flux {between}"),
        ]
        yield Rule(columns, partial(rules.between_observations, band), [f"photflux_aper_{band}"])
    yield Rule(_flag("var_flag", "Variable within an ObI, or by var_inter_index between them"), rules.var_flag)

    for instrument in ("ACIS", "HRC"):
        for grating in ("NONE", "HETG", "LETG"):
            stem = f"{instrument}_{grating}".lower().removesuffix("_none")
            which = f"linked {instrument} ObIs with {'no grating' if grating == 'NONE' else grating}"
            columns = [
                Column(f"{stem}_num", "integer", "", f"Number of {which}"),
                Column(f"{stem}_time", DOUBLE, "s", f"Good time of {which}"),
            ]
            yield Rule(columns, partial(rules.exposure, instrument, grating), ["instrument"])

    epoch, *raw, kind = inputs.DESCRIPTORS
    yield Rule(_saying("the reference's, or else the weighted mean", epoch), rules.epoch)
    yield Rule(_saying("composite", *raw), rules.raw_size, [raw[0].name])
    yield Rule(_saying("commonest", kind), rules.source_type, [kind.name])
    yield Rule(_saying("of its reference star", *inputs.MOTIONS), rules.motion, [inputs.MOTIONS[0].name])


RULES = tuple(_rules())
PROPERTIES = {column.name: column for rule in RULES for column in rule.columns}


def compute(members: Members) -> Rows:
    """Every property of every master. Flags and counts are floats here, so that NaN can stand for NULL."""
    missing = np.full(members.masters, np.nan)
    for rule in RULES:
        possible = not rule.needs or any(name in members.linked for name in rule.needs)
        values = rule.compute(members) if possible else [missing] * len(rule.columns)
        members.found.update(zip((column.name for column in rule.columns), values, strict=True))
    return members.found
