"""Which pairs an error model makes candidates, and their Bayes factors.

The two steps are apart because the second needs the local density, which is counted only where the first keeps a pair.
"""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats, Mask, Rows, take
from xmatch_db.science.astrometry.fit import USEFUL_ODDS
from xmatch_db.science.astrometry.model import ErrorModel, log10_bayes_factor

_LENGTHS = ("left_major_arcsec", "left_minor_arcsec", "right_major_arcsec", "right_minor_arcsec")


@dataclass(frozen=True)
class Rule:
    """The candidates in one right catalogue. Distances are r² in the model's core."""

    model: ErrorModel
    sure_mahalanobis2: float  # every pair this close is a candidate; none is, if it is negative
    max_mahalanobis2: float  # and those up to here are, where the tail gives them useful odds
    slack_arcsec: float = 0.0  # pairs this much further out are kept too, for a tuple's motion may bring them close

    def measured(self, geometry: Rows, moved: Mask) -> tuple[Rows, Mask]:
        """Each pair's distance and the size of its core, and whether it may be a candidate."""
        model = self.model
        rows, reach2 = model.measured(geometry), self.max_mahalanobis2 * model.class_stretch.max()
        distance2 = _in_tail(rows)
        if not self.slack_arcsec:
            return rows, distance2 <= reach2
        nearest = np.maximum(1 - self.slack_arcsec / np.maximum(rows["separation_arcsec"], 1e-30), 0)
        in_slack = ~moved & (distance2 * nearest**2 <= reach2)
        return rows | {"in_slack": in_slack}, in_slack | (distance2 <= reach2)

    def scored(self, rows: Rows, density_arcsec2: Floats) -> Rows:
        """The candidates among `measured` pairs, with `log10_bf`.

        The rows hold the densities that `odds` takes, and the column of the model's classes.
        """
        model, rows = self.model, dict(rows)
        its_class = model.classes.of(rows)
        stretch = model.class_stretch[its_class]
        true_arcsec2 = (model.gaussians(rows, its_class)[1] * model.shares[its_class]).sum(1)
        distance2 = rows["mahalanobis2"] / stretch
        if model.excess:
            factor = model.excess.of(rows["separation_arcsec"])
            rows |= {
                "log10_sky_count": rows["log10_sky_count"] + np.log10(factor),
                "crowding": rows["crowding"] / factor,
            }
        is_near = distance2 <= self.sure_mahalanobis2
        if model.has_tail:
            is_useful = true_arcsec2 > USEFUL_ODDS * density_arcsec2
            is_near |= is_useful & (_in_tail(rows) / stretch <= self.max_mahalanobis2)
        rows |= {"mahalanobis2": distance2, "log10_bf": log10_bayes_factor(true_arcsec2)}
        if "east_arcsec" in rows:  # it may join a tuple
            rows |= {"floor_arcsec2": rows["floor_arcsec2"] * stretch, "is_near": is_near, "error_class": its_class}
            rows |= {name: rows[name] * np.sqrt(stretch) for name in _LENGTHS}
        for used_up in (model.classes.column, "core_arcsec2", "round_mahalanobis2", "round_arcsec2"):
            rows.pop(used_up, None)
        kept = is_near | rows.pop("in_slack", False)
        return rows if kept.all() else take(rows, kept)


def _in_tail(measured: Rows) -> Floats:
    """Each pair's r², in the core's size and the tail's shape."""
    return measured.get("round_mahalanobis2", measured["mahalanobis2"])
