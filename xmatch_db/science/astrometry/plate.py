"""One observation's astrometric correction: a shift and, where the pairs call for them, a rotation and a scale.

The shift and the rotation turn the whole sphere, so they hold in a field of any size and across a pole.
"""

from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats
from xmatch_db.science.astrometry.fit import Fit, fit_astrometry
from xmatch_db.science.astrometry.likelihood import Sample, State, weigh
from xmatch_db.science.ellipses import Covariance

_TERM_SIGMAS = 3.0  # a rotation or a scale must be this significant
_LOOSEST_TERM = 0.01  # a weak prior on both, for pairs that all lie in one place
_MAX_ROUNDS = 6
_SETTLED_SIGMAS = 0.1


@dataclass(frozen=True)
class Plate:
    """What to add to an observation's positions.

    The four `terms` are the shift at the centre, east and north in arcsec; the rotation about it in radians, from north
    through east; and the scale less 1. A term that is not called for is 0, with no variance.
    """

    centre_deg: tuple[float, float]
    terms: Floats
    covariance: Floats

    def at(self, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats, Covariance]:
        """The correction east and north at these positions, in arcsec, and its covariance."""
        design = _design(self.centre_deg, ra_deg, dec_deg)
        east, north = np.einsum("atn,t->an", design, self.terms)
        spread = np.einsum("atn,tu,bun->abn", design, self.covariance, design)
        return east, north, Covariance(spread[0, 0], spread[1, 1], spread[0, 1])


def fit_plate(sample: Sample, ra_deg: Floats, dec_deg: Floats, max_offset_arcsec: float) -> tuple[Plate, Fit] | None:
    """The correction that takes the left sources, which have these positions, onto the right ones.

    `fit_astrometry` says which pairs are true and how they scatter. It takes an uncorrected rotation for scatter, so
    the two are fitted in turn. Also returns that fit. None if too few pairs are true.
    """
    ra, dec = sphere.direction(sphere.triad(ra_deg, dec_deg)[2].sum(1))
    centre, pairs = (float(ra), float(dec)), sample.pairs
    design = _design(centre, ra_deg[pairs["left"]], dec_deg[pairs["left"]])
    offsets, terms, found = np.array([pairs["east"], pairs["north"]]), np.zeros(4), None
    for _ in range(_MAX_ROUNDS):
        east, north = offsets - np.einsum("atn,t->an", design, terms)
        residual = replace(sample, pairs=pairs | {"east": east, "north": north})
        if not (fit := fit_astrometry(residual, max_offset_arcsec=max_offset_arcsec)):
            break
        pull = (weigh(residual, State(fit.model, fit.fraction))[0] / fit.model.widths**2).sum(1)
        inverse = fit.model.core(pairs).inverse()
        weighted = np.einsum(
            "abn,btn->atn", pull * np.array([[inverse.ee, inverse.en], [inverse.en, inverse.nn]]), design
        )
        fresh, covariance = _solved(
            np.einsum("atn,aun->tu", weighted, design), np.einsum("atn,an->t", weighted, offsets)
        )
        step = np.einsum("atn,t->an", design, fresh - terms)
        found, terms = (Plate(centre, fresh, covariance), fit), fresh
        # The fit allows for a step that is the same for all pairs.
        uneven2 = np.average((step - np.average(step, 1, pull)[:, None]) ** 2, 1, pull).sum()
        if uneven2 < (_SETTLED_SIGMAS * fit.real_sigma_arcsec) ** 2:
            break
    return found


def _design(centre_deg: tuple[float, float], ra_deg: Floats, dec_deg: Floats) -> Floats:
    """[axis, term, position]: how far east and north one unit of each term moves each position, in arcsec."""
    east, north, outward = sphere.triad(ra_deg, dec_deg)
    centre_east, centre_north, centre = (each[:, None] for each in sphere.triad(*centre_deg))
    turns = [np.cross(axis, outward, axis=0) for axis in (centre_north, -centre_east, -centre * sphere.ARCSEC_PER_RAD)]
    spread = (outward - centre) * sphere.ARCSEC_PER_RAD
    return np.einsum("axn,txn->atn", np.array([east, north]), np.array([*turns, spread]))


def _solved(normal: Floats, projected: Floats) -> tuple[Floats, Floats]:
    """The least-squares terms and their covariance, after dropping any rotation or scale that is not significant."""
    normal, kept = normal + np.diag([0, 0, _LOOSEST_TERM**-2, _LOOSEST_TERM**-2]), [0, 1, 2, 3]
    while True:
        covariance = np.zeros((4, 4))
        covariance[np.ix_(kept, kept)] = np.linalg.inv(normal[np.ix_(kept, kept)])
        terms = covariance @ projected
        sigmas = {term: abs(terms[term]) / np.sqrt(covariance[term, term]) for term in kept[2:]}
        if not sigmas or min(sigmas.values()) >= _TERM_SIGMAS:
            return terms, covariance
        kept.remove(min(sigmas, key=sigmas.__getitem__))
