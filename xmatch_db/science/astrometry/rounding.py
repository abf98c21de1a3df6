"""Coordinates that were rounded to a grid. Their offsets take only a few values, on any of which a fit could lock."""

import numpy as np

from xmatch_db.science.arrays import Floats, Rows

_SAME_DEG = 1e-9
_MIN_GAPS = 5


def stored_gaps(left: Rows, right: Rows) -> Rows:
    """The columns that `dithered` needs: the differences of each pair's coordinates as stored, and cos δ."""
    return {
        "gap_ra_deg": (right["ra_deg"] - left["ra_deg"] + 180) % 360 - 180,
        "gap_dec_deg": right["dec_deg"] - left["dec_deg"],
        "cos_dec": np.cos(np.radians(left["dec_deg"])),
    }


def dithered(pairs: Rows) -> Rows:
    """The pairs, with each offset spread evenly over its cell of the grid, if there is a grid."""
    if "gap_ra_deg" not in pairs:
        return pairs
    east, north = np.random.default_rng(0).uniform(-1800, 1800, (2, len(pairs["east"])))
    return pairs | {
        "east": pairs["east"] + east * _step_deg(pairs["gap_ra_deg"]) * pairs["cos_dec"],
        "north": pairs["north"] + north * _step_deg(pairs["gap_dec_deg"]),
    }


def _step_deg(gaps_deg: Floats) -> float:
    """The smallest gap, if nearly all the others are multiples of it, and else 0."""
    gaps_deg = np.abs(gaps_deg[np.abs(gaps_deg) > _SAME_DEG])
    if len(gaps_deg) < _MIN_GAPS:
        return 0.0
    steps = gaps_deg / gaps_deg.min()
    return float(gaps_deg.min()) * bool(np.mean(np.abs(steps - np.rint(steps)) < 0.05) > 0.9)
