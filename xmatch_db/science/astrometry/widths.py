"""True pairs among sources whose errors are unknown and unequal, which one Gaussian cannot describe.

Their distances are fitted as Gaussians of many widths on an even floor of chance pairs.
"""

from dataclasses import replace

import numpy as np

from xmatch_db.science.arrays import Floats
from xmatch_db.science.astrometry.scatter import Offsets, Scatter

_RINGS = 60
_ROUNDS = 400
_FIRST_WIDTHS = 3  # each is twice the last, and these end with the single Gaussian's
_WIDEST_SHARE = 1 / 3  # of the window: a wider Gaussian would pass for the floor
_MIN_LOG_LIKELIHOOD_GAIN = 4.5  # 3σ


def with_wider_pairs(pairs: Offsets, scatter: Scatter, window_arcsec: float) -> Scatter:
    """The fit, with the pairs that it took for chance but that crowd towards its centre."""
    east, north = scatter.offset_arcsec
    distance = np.hypot(pairs.east_arcsec - east, pairs.north_arcsec - north)
    reach = window_arcsec - float(np.hypot(east, north))
    widths = scatter.real_arcsec * 2.0 ** np.arange(1 - _FIRST_WIDTHS, 12)
    widths = widths[widths <= _WIDEST_SHARE * reach]
    if len(widths) <= _FIRST_WIDTHS:
        return scatter
    edges = np.r_[0, np.geomspace(widths[0], reach, _RINGS)]
    counts = np.histogram(distance, edges)[0].astype(float)
    shapes = np.diff([edges**2, *(-np.exp(-((edges / width) ** 2) / 2) for width in widths)])
    shapes /= shapes.sum(axis=1, keepdims=True)
    best, true_share = _fit(counts, shapes[: 1 + _FIRST_WIDTHS])[0], np.zeros(_RINGS)
    # Errors have no gap between narrow and wide. A crowd beyond a gap is a cluster, or the edge of a cut-out.
    for used in range(_FIRST_WIDTHS + 1, len(widths) + 1):
        likelihood, share = _fit(counts, shapes[: 1 + used])
        if likelihood < best + _MIN_LOG_LIKELIHOOD_GAIN:
            break
        best, true_share = likelihood, share
    by_distance = np.append(true_share, 0)[np.searchsorted(edges[1:], distance)]
    return replace(scatter, is_true=np.maximum(scatter.is_true, by_distance))


def _fit(counts: Floats, shapes: Floats) -> tuple[float, Floats]:
    """The log likelihood of the best sum of the shapes, and each ring's share that is not of the first, the floor."""
    pairs = np.full(len(shapes), counts.sum() / len(shapes))
    for _ in range(_ROUNDS):
        pairs *= shapes @ (counts / np.maximum(pairs @ shapes, 1e-300))
    expected = np.maximum(pairs @ shapes, 1e-300)
    return float(counts @ np.log(expected)), 1 - pairs[0] * shapes[0] / expected
