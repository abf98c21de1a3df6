"""How true pairs scatter, measured without the match's own cuts.

The input is every pair within a wide window, matched or not. Chance pairs fill the window evenly, and true pairs form
a Gaussian with a common offset and the stated covariance times scale². Expectation-maximisation fits the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Floats
from xmatch_db.science.ellipses import Covariance

_MIN_TRUE_PAIRS = 8
_MIN_LOG_LIKELIHOOD_RATIO = 15.0  # chance alone stays below it, although the offset and the scale are free
_FIRST_SCALES = 4.0 ** np.arange(-3, 9)  # up to errors in degrees that were taken for arcsec
_MIN_SCALE = 1e-4  # where two catalogues repeat the same positions
_MAX_ROUNDS = 300


@dataclass(frozen=True)
class Offsets:
    """Pairs of sources, as right minus left, on the left source's east and north."""

    east_arcsec: Floats
    north_arcsec: Floats
    covariance: Covariance  # the sum of the two sources', in arcsec²
    window_arcsec: Floats  # the pair would have been found up to this separation

    @property
    def separation_arcsec(self) -> Floats:
        """Each pair's separation."""
        return np.hypot(self.east_arcsec, self.north_arcsec)

    @property
    def sigma_arcsec(self) -> Floats:
        """The radius of the circle that has the area of each pair's 1σ ellipse."""
        return self.covariance.determinant**0.25

    @property
    def area_arcsec2(self) -> Floats:
        """The area of each pair's window."""
        return np.pi * self.window_arcsec**2

    def mahalanobis2(self, centre_arcsec: Floats | tuple[float, float] = (0, 0)) -> Floats:
        """Each pair's squared distance from a centre, in units of its covariance."""
        east, north = self.east_arcsec - centre_arcsec[0], self.north_arcsec - centre_arcsec[1]
        pull_east, pull_north = self.covariance.inverse().times(east, north)
        return east * pull_east + north * pull_north


@dataclass(frozen=True)
class Scatter:
    """The fitted scatter of the true pairs."""

    offset_arcsec: Floats  # east and north
    offset_error_arcsec: Floats
    scale: float  # the real scatter over the stated one
    log_scale_error: float
    stated_arcsec: float  # the median stated σ of a true pair
    is_true: Floats  # each pair's probability, judged alone

    @property
    def real_arcsec(self) -> float:
        """The real σ of a typical true pair."""
        return self.scale * self.stated_arcsec

    @property
    def true_pairs(self) -> float:
        """The expected number of true pairs."""
        return float(self.is_true.sum())


class _State(NamedTuple):
    log_likelihood_ratio: float  # against chance alone
    centre_arcsec: Floats
    scale: float
    chance_arcsec2: Floats  # for each group of pairs, the density of chance pairs for one true pair
    is_true: Floats
    true_share: Floats  # is_true before the pair's offset is known


class _Mixture:
    def __init__(self, pairs: Offsets) -> None:
        self.pairs, self._weight = pairs, pairs.covariance.inverse()
        self._sigma2, self._area = pairs.sigma_arcsec**2, pairs.area_arcsec2
        # Precise sources tend to be bright, and to have counterparts more often.
        edges = np.quantile(self._sigma2, np.linspace(0, 1, min(4, 1 + len(self._area) // 200) + 1)[1:-1])
        self._group = np.unique(np.searchsorted(edges, self._sigma2), return_inverse=True)[1]
        self.max_scale = float(np.median(pairs.window_arcsec / pairs.sigma_arcsec)) / 2

    def state(self, centre: Floats, scale: float, chance: Floats | None = None) -> _State:
        """The pairs' probabilities, after fitting the share of chance pairs a little further."""
        exponent = np.minimum(self.pairs.mahalanobis2(centre) / (2 * scale**2), 200)
        gaussian = np.exp(-exponent) / (2 * np.pi * scale**2 * self._sigma2)
        chance = np.full(self._group.max() + 1, 1 / self._area.mean()) if chance is None else chance
        for _ in range(3):
            density = chance[self._group]
            chance = chance * self._odds(1 / (1 + density * self._area)) / self._odds(gaussian / (gaussian + density))
        density = chance[self._group]
        share = 1 / (1 + density * self._area)
        ratio = float(np.log((gaussian + density) * share * self._area).sum())
        return _State(ratio, centre, scale, chance, gaussian / (gaussian + density), share)

    def _odds(self, probability: Floats) -> Floats:
        return (np.bincount(self._group, probability) + 0.1) / (np.bincount(self._group, 1 - probability) + 0.1)

    def improved(self, state: _State) -> _State:
        pairs, is_true = self.pairs, state.is_true
        pull = np.array(self._weight.times(pairs.east_arcsec, pairs.north_arcsec)) @ is_true
        centre = np.linalg.solve(self._precision(is_true), pull).astype(np.float64)
        scale = np.sqrt(is_true @ pairs.mahalanobis2(centre) / (2 * is_true.sum()))
        return self.state(centre, float(np.clip(scale, _MIN_SCALE, self.max_scale)), state.chance_arcsec2)

    def _precision(self, is_true: Floats) -> Floats:
        ee, nn, en = (is_true @ part for part in (self._weight.ee, self._weight.nn, self._weight.en))
        return np.array([[ee, en], [en, nn]])

    def errors(self, state: _State) -> Floats:
        """Of east, north and ln(scale): from the pairs' scores, and no less than if all true pairs were known."""
        pairs, centre, is_true, scale2 = self.pairs, state.centre_arcsec, state.is_true, state.scale**2
        pulls = self._weight.times(pairs.east_arcsec - centre[0], pairs.north_arcsec - centre[1])
        scores = [*(is_true * pull / scale2 for pull in pulls), is_true * (pairs.mahalanobis2(centre) / scale2 - 2)]
        scores += [(is_true - state.true_share) * (self._group == each) for each in range(self._group.max() + 1)]
        observed = np.diag(np.linalg.pinv(np.inner(scores, scores), hermitian=True))[:3]
        known = [*np.diag(np.linalg.inv(self._precision(is_true))) * scale2, 1 / (4 * is_true.sum())]
        return np.sqrt(np.maximum(observed, known))


def fit_scatter(pairs: Offsets) -> Scatter | None:
    """Fit the true pairs' offset and scale. None if the pairs show no clear excess over chance."""
    if len(pairs.east_arcsec) < _MIN_TRUE_PAIRS:
        return None
    mixture = _Mixture(pairs)
    scales = _FIRST_SCALES[mixture.max_scale > _FIRST_SCALES]
    starts = (mixture.state(centre, scale) for centre in (np.zeros(2), _peak(pairs)) for scale in scales)
    state = max(starts, key=lambda each: each.log_likelihood_ratio)
    for _ in range(_MAX_ROUNDS):
        before, state = state, mixture.improved(state)
        if abs(state.log_likelihood_ratio - before.log_likelihood_ratio) < 1e-3:
            break
    if state.log_likelihood_ratio < _MIN_LOG_LIKELIHOOD_RATIO or state.is_true.sum() < _MIN_TRUE_PAIRS:
        return None
    errors = mixture.errors(state)
    stated_arcsec = float(np.quantile(pairs.sigma_arcsec, 0.5, weights=state.is_true, method="inverted_cdf"))
    return Scatter(state.centre_arcsec, errors[:2], state.scale, float(errors[2]), stated_arcsec, state.is_true)


def _peak(pairs: Offsets) -> Floats:
    """Where the offsets are densest: a start for a shift that is large beside the errors."""
    reach = pairs.window_arcsec.min()
    bins = int(np.clip(reach / np.median(pairs.sigma_arcsec), 8, 50))
    counts, east, north = np.histogram2d(pairs.east_arcsec, pairs.north_arcsec, bins, [(-reach, reach)] * 2)
    fours = counts[1:, 1:] + counts[1:, :-1] + counts[:-1, 1:] + counts[:-1, :-1]
    row, column = np.unravel_index(fours.argmax(), fours.shape)
    return np.array([east[row + 1], north[column + 1]])
