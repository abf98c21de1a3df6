"""The two probabilities of CSCview's crossmatch. Neither is a posterior: neither knows how crowded the sky is."""

import math

import numpy as np

from xmatch_db.science.arrays import Floats


def probability(separation_arcsec: Floats, source_err_arcsec: Floats, err_arcsec: Floats) -> Floats:
    """CSCview's probability that a looked-up position is a catalogue source, from their separation r.

    σ₁ is `source_err_arcsec`, the source's 1σ semi-major axis, and σ₂ is `err_arcsec`, the position's own 1σ error. The
    result is 2σ₁σ₂ / (σ₁² + σ₂²) × exp(-r² / (2 (σ₁² + σ₂²))), or erfc(r / (σ₁√2)) where σ₂ is NaN.
    """
    variance = source_err_arcsec**2 + err_arcsec**2
    result = 2 * source_err_arcsec * err_arcsec / variance * np.exp(-(separation_arcsec**2) / (2 * variance))
    exact = np.isnan(err_arcsec)
    scaled = separation_arcsec[exact] / (source_err_arcsec[exact] * math.sqrt(2))
    result[exact] = np.fromiter(map(math.erfc, scaled.tolist()), float, len(scaled))
    return result
