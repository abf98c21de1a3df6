"""A run's error model as rows and statistics, and back again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xmatch_db.core.records import RunRecord
from xmatch_db.matching.methods.counterpart.errors import Errors
from xmatch_db.matching.methods.counterpart.findings import fitted_epoch_jyear
from xmatch_db.matching.pipeline.fields import Fields
from xmatch_db.matching.pipeline.fitting import wholly_unstated
from xmatch_db.science.arrays import Rows
from xmatch_db.science.astrometry.model import Classes, ErrorModel, Excess
from xmatch_db.science.astrometry.scatter import Summary
from xmatch_db.store import tables
from xmatch_db.store.transaction import Transaction

_SIGMA_COLUMNS = {
    "scale": "error_scale",
    "round": "round_scale",
    "floor": "error_floor_arcsec",
    "left": "left_learned_arcsec",
    "right": "right_learned_arcsec",
    "spread": "epoch_spread_yr",
}


def named_for(role: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Counts or statistics under the names that one right catalogue's have: `right2_moved`, but plain `moved`."""
    return {name if role == "right" else f"{role}_{name}": value for name, value in values.items()}


def statistics_of(run: RunRecord, role: str) -> dict[str, float | None]:
    """The reverse of `named_for`: the statistics of one right catalogue's fit, under their plain names."""
    prefix = "" if role == "right" else f"{role}_"
    return {name.removeprefix(prefix): value for name, value in run.statistics.items() if name.startswith(prefix)}


def statistics(errors: Errors) -> dict[str, float | None]:
    """The fit for a run's summary. Scale and floor are means over the fields, weighted by their true pairs."""
    found: dict[str, float | None] = dict.fromkeys((*Summary._fields[:2], "error_scale", "error_floor_arcsec"))
    if fit := errors.fit:
        stretch = float(np.average(np.sqrt(fit.model.field_stretch), weights=fit.pairs))
        stretch = fit.main_width * (stretch if (fit.model.field_stretch != 1).any() else 1.0)
        found |= fit.summary()._asdict() | {"error_floor_arcsec": stretch * fit.model.sigma("floor")}
        if len(wholly_unstated(*errors.sides)) < 2:
            found["error_scale"] = stretch * fit.model.major_scale
    if epoch_jyear := fitted_epoch_jyear(errors):
        found |= {"fitted_epoch_jyear": epoch_jyear, "epoch_spread_yr": errors.rule.model.sigma("spread")}
    return found


def rows(errors: Errors, fields: Fields, *, applied: bool) -> dict[str, Rows]:
    """A fit as rows of the tables `astrometry`, `error_shape` and `neighbours`: the model as used, if it was."""
    if not (fit := errors.fit):
        return {}
    model, name = errors.rule.model if applied else fit.model, errors.sides[1].name.encode()
    main_width = fit.main_width * fit.model.sigma("scale") / model.sigma("scale")
    count, stretch = len(fields.names), main_width * np.sqrt(model.field_stretch)
    by_field = {column: stretch * model.sigma(part) for part, column in _SIGMA_COLUMNS.items()} | {
        "catalog": np.full(count, name),
        "field": np.array(fields.names),
        "pairs": fit.pairs,
        "offset_east_arcsec": model.east_arcsec,
        "offset_north_arcsec": model.north_arcsec,
        "offset_err_arcsec": fit.offset_error_arcsec,
        "applied": np.full(count, applied),
        "field_factor": stretch,
        "allowance_scale": stretch * np.sqrt(model.allowance),
        "epoch_gap_yr": np.full(count, model.gap_yr),
    }
    its_class, gaussian = np.indices(model.shares.shape).reshape(2, -1)
    edges = model.classes.edges
    low, high = np.r_[-np.inf, edges, np.nan], np.r_[edges, np.inf, np.nan]
    shape = {
        "catalog": np.full(len(gaussian), name),
        "depends_on": np.full(len(gaussian), model.classes.column.encode()),
        "class": its_class + 1,
        "low": np.where(np.isfinite(low), low, np.nan)[its_class],
        "high": np.where(np.isfinite(high), high, np.nan)[its_class],
        "width": model.widths[gaussian] * np.sqrt(model.class_stretch)[its_class] / main_width,
        "is_round": model.round_tail & (gaussian > 0),
        "share": model.shares.ravel(),
    }
    excess = model.excess
    rings = {
        "catalog": np.full(len(excess.factors), name),
        "within_arcsec": excess.edges_arcsec,
        "factor": excess.factors,
    }
    return {"astrometry": by_field, "error_shape": shape, "neighbours": rings}


def stored_model(tx: Transaction, run: RunRecord, catalog: str, fields: Fields) -> ErrorModel | None:
    """The model that `rows` stored for one right catalogue, or None if there was no fit."""
    by_field, shape, rings = (
        tables.rows_with(tx.pg, tables.result_table(run.name, table), {"catalog": catalog})
        for table in ("astrometry", "error_shape", "neighbours")
    )
    if not by_field:
        return None
    named = {row["field"].encode(): row for row in by_field}
    east, north, factor = np.transpose(
        [[named[field][each] for each in (*Summary._fields[:2], "field_factor")] for field in fields.names]
    )
    first = by_field[0]
    variances = {
        part: (first[name] / first["field_factor"]) ** 2 for part, name in _SIGMA_COLUMNS.items() if first[name]
    }
    shape.sort(key=lambda row: (row["class"], row["width"]))
    cores = shape[:: len(shape) // shape[-1]["class"]]
    classes = Classes(shape[0]["depends_on"] or "", np.array([row["high"] for row in cores if row["high"] is not None]))
    stretch, shares = np.array([row["width"] ** 2 for row in cores]), np.array([row["share"] for row in shape])
    by_class = classes, stretch, shares.reshape(len(cores), -1)
    excess = Excess(*np.reshape(sorted((row["within_arcsec"], row["factor"]) for row in rings), (-1, 2)).T)
    gap_yr, allowance = first["epoch_gap_yr"], (first["allowance_scale"] / first["field_factor"]) ** 2
    return ErrorModel(east, north, factor**2, variances, gap_yr, *by_class, shape[-1]["is_round"], excess, allowance)
