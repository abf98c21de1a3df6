"""Carrying catalogue rows to the epochs of their partners."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.core.columns import CORRELATION_COLUMNS, ERROR_COLUMNS, MOTION_COLUMNS, MOTION_ERROR_COLUMNS
from xmatch_db.science import motion
from xmatch_db.science.arrays import Floats, Mask, Rows, take
from xmatch_db.science.ellipses import Covariance

MOTION_FIELDS = (*MOTION_COLUMNS, *MOTION_ERROR_COLUMNS, *CORRELATION_COLUMNS)


@dataclass(frozen=True)
class MotionConstants:
    """The allowance for a source whose proper motion is unknown (Marrese et al. 2017, eq 5)."""

    unknown_motion_masyr: float = 200.0
    confidence_sigmas: float = 5.0

    def broadening_arcsec(self, years: Floats | float) -> Floats:
        """What an unknown motion adds to each axis's σ over so many years."""
        return motion.broadening_arcsec(
            years, unknown_motion_masyr=self.unknown_motion_masyr, confidence_sigmas=self.confidence_sigmas
        )


def carry(rows: Rows, to_jyear: Floats, constants: MotionConstants | None) -> tuple[Rows, Mask]:
    """The rows at those epochs, and which of them moved. A row stays as it is where either epoch is missing.

    With `constants`, errors are carried too, and those of a source with no motion are broadened.
    """
    years = to_jyear - rows["epoch_jyear"]
    moved = ~np.isnan(years + rows["pmra_masyr"])
    changed = {name: rows[name].copy() for name in ("ra_deg", "dec_deg", *ERROR_COLUMNS) if name in rows}
    movers = take(rows, moved)
    position = movers["ra_deg"], movers["dec_deg"]
    motions = motion.Motion(**{name: np.nan_to_num(movers[name]) for name in MOTION_FIELDS})
    changed["ra_deg"][moved], changed["dec_deg"][moved] = motion.propagate_position(*position, motions, years[moved])
    if constants:
        unknown = ~moved & ~np.isnan(years)
        for which, errors in (
            (moved, motion.propagate_errors(*position, _errors(rows, moved), motions, years[moved])),
            (unknown, motion.broaden(_errors(rows, unknown), constants.broadening_arcsec(years[unknown]))),
        ):
            for name, values in zip(ERROR_COLUMNS, errors.ellipse(), strict=True):
                changed[name][which] = values
    return rows | changed, moved


def _errors(rows: Rows, which: Mask) -> Covariance:
    return Covariance.from_ellipse(*(rows[name][which] for name in ERROR_COLUMNS))
