"""Candidate pairs as the error model sees them: an offset, and the parts of its stated uncertainty.

A *geometry* is rows with these columns, all on the left source's east and north, in arcsec:

| `east`, `north` | The right position minus the left |
| `ee`, `nn`, `en` | The sum of the two stated covariances |
| `fixed_ee`, `fixed_nn`, `fixed_en` | Allowances for unknown motion and parallax, which a fitted scale leaves alone |
| `rate_east`, `rate_north` | The proper motion per year, if the pair lacks an epoch, and else 0 |

The last two groups are there only if some pair may need them.
"""

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS, MOTION_COLUMNS
from xmatch_db.science import parallax
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.epochs import Meeting
from xmatch_db.science.sphere import Offset

UNSTATED_ARCSEC = 1e-6
"""Stands in for a missing error, until the fit has learned a value for it."""


def covariance(rows: Rows, prefix: str = "") -> Covariance:
    """The covariance in the columns `ee`, `nn` and `en`, with a prefix to their names."""
    return Covariance(rows[f"{prefix}ee"], rows[f"{prefix}nn"], rows[f"{prefix}en"])


def stated_total(geometry: Rows) -> Covariance:
    """Each pair's covariance before any fit: the stated errors, and any allowances."""
    return covariance(geometry) + covariance(geometry, "fixed_") if "fixed_ee" in geometry else covariance(geometry)


def as_columns(matrices: Covariance, prefix: str = "") -> Rows:
    """The reverse of `covariance`."""
    return {prefix + name: values for name, values in vars(matrices).items()}


def times(matrices: Covariance, factor: Floats | float) -> Covariance:
    """Each matrix multiplied by a number."""
    return Covariance(matrices.ee * factor, matrices.nn * factor, matrices.en * factor)


def side_covariances(offset: Offset, sides: tuple[Rows, Rows]) -> tuple[Covariance, Covariance]:
    """The left and the right sources' errors, both on the left source's axes."""
    left, (major, minor, pa) = ([rows[name] for name in ERROR_COLUMNS] for rows in sides)
    return Covariance.from_ellipse(*left), Covariance.from_ellipse(major, minor, pa - offset.turn_deg)


def motion_arcsec_yr(meeting: Meeting, place: int) -> tuple[Floats, Floats]:
    """East and north: the proper motions of one side's sources that moved, and 0 for the others."""
    rows, moved = meeting.sides[place], meeting.moved[place]
    east, north = (np.where(moved, rows.get(name, 0.0), 0.0) / 1000 for name in MOTION_COLUMNS)
    return east, north


def pair_geometry(offset: Offset, stored: tuple[Rows, Rows], meeting: Meeting, *, moving: bool) -> Rows:
    """The geometry of pairs, from their `stored` rows and the same at one epoch. `moving` adds the last columns."""
    left, right = side_covariances(offset, meeting.sides)
    summed, rows = left + right, {"east": offset.east_arcsec, "north": offset.north_arcsec}
    if not moving:
        return rows | as_columns(summed)

    # Broadening is no statement of the catalogue's. Its share of the variance is split off whole, to keep both parts
    # valid covariances.
    own = sum(each["err_major_arcsec"] ** 2 + each["err_minor_arcsec"] ** 2 for each in stored)
    stated_share = np.where(meeting.broadened, np.minimum(own / (summed.ee + summed.nn), 1), 1)
    orbit = parallax.scatter(stored[0]["ra_deg"], stored[0]["dec_deg"], meeting.unknown_parallax_arcsec)
    rows |= as_columns(times(summed, stated_share)) | as_columns(times(summed, 1 - stated_share) + orbit, "fixed_")
    east, north = np.add(motion_arcsec_yr(meeting, 0), motion_arcsec_yr(meeting, 1)) * meeting.undated
    return rows | {"rate_east": east, "rate_north": north}
