"""Telling an excess of neighbours from a tail of counterparts.

Sources cluster, and a catalogue may have been cut out around its targets. Either puts more sources near a left source
than the local density says, which would pass for a tail. But a source has only one counterpart. So around the sources
whose counterpart is in the core, every other source is a mere neighbour, and those show the excess.
"""

import numpy as np

from xmatch_db.science.arrays import Floats, first_of_each
from xmatch_db.science.astrometry.likelihood import Sample, State, weigh
from xmatch_db.science.astrometry.model import Excess
from xmatch_db.science.grouped import falling_steps, sums

# The first ring, in σ of the core. Its excess holds further in too, where repeats of a counterpart would inflate it.
_FIRST_RING = 2.5, 4.0
_RING_RATIO = 1.15
_MIN_EVIDENCE = 10.0  # in log likelihood
_MIN_FACTOR = 1.25
_BORROWED = 0.1  # sources with no counterpart in the core may be few, so the others count this much among them
_CORE_SIGMAS, _CORE_SHARE = 2.0, 0.865
_MAX_COMPANIONS = 0.3


class Neighbours:
    """The sources of a sample that are no left source's counterpart in the core, by their distance."""

    def __init__(self, sample: Sample, state: State) -> None:
        pairs, left = sample.pairs, sample.pairs["left"]
        measured, in_core = state.model.measured(pairs), weigh(sample, state)[0][:, 0]
        self._arcsec, self._in_core = measured["separation_arcsec"], sums(left, in_core)[left] - in_core
        self._other = 1 - in_core - self._in_core  # the weight of a pair whose source has no counterpart in the core
        core2 = np.quantile(measured["core_arcsec2"], 0.5, weights=in_core + 1e-12, method="inverted_cdf")
        self._core_arcsec = float(np.sqrt(core2))
        best = first_of_each(left, -in_core)
        self._sources = sums(left, in_core)[left[best]], pairs["density_arcsec2"][best], pairs["window_arcsec"][best]
        self._rest_share = max(sample.sources / max(in_core.sum(), 1e-12) - 1, 0)

    def _expected(self, edges_arcsec: Floats) -> Floats:
        """In each ring, the neighbours that the local densities give the sources with a counterpart in the core."""
        weight, density, window_arcsec = self._sources
        within = [(weight * density * np.pi * np.minimum(window_arcsec, edge) ** 2).sum() for edge in edges_arcsec]
        return np.diff(within)

    def excess(self) -> Excess:
        """The factor on the local density at each distance, if there clearly is one. It never rises outwards."""
        inner_arcsec, outer_arcsec = (each * self._core_arcsec for each in _FIRST_RING)
        rings = int(np.log(max(self._sources[2].max() / outer_arcsec, 1)) / np.log(_RING_RATIO))
        edges = np.r_[inner_arcsec, outer_arcsec * _RING_RATIO ** np.arange(rings + 1)]
        expected, found = self._expected(edges) + 1e-12, np.histogram(self._arcsec, edges, weights=self._in_core)[0]
        # Where only the sources with a counterpart have company, such as fragments of it, chance is as it was.
        rest = np.histogram(self._arcsec, edges, weights=self._other)[0] + _BORROWED * found
        factor = np.minimum(_falling(found, expected), _falling(rest, (self._rest_share + _BORROWED) * expected))
        factor = np.maximum(factor, 1)
        evidence = (found * np.log(factor) - (factor - 1) * expected).sum()
        if evidence < _MIN_EVIDENCE or factor[0] < _MIN_FACTOR:
            return Excess()
        ends = np.flatnonzero(np.diff(factor, append=1) != 0)
        return Excess(edges[1:][ends], factor[ends])

    def are_a_crowd(self, excess: Excess) -> bool:
        """Whether the core so often holds several sources, beyond chance, that it is no counterpart's scatter."""
        radius_arcsec = np.array([0, _CORE_SIGMAS * self._core_arcsec])
        found = self._in_core[self._arcsec < radius_arcsec[1]].sum()
        beyond = found - float((self._expected(radius_arcsec) * excess.of(radius_arcsec[:1]))[0])
        return bool(beyond > max(_MAX_COMPANIONS * _CORE_SHARE * self._sources[0].sum(), 4 * np.sqrt(found)))


def _falling(found: Floats, expected: Floats) -> Floats:
    """The likeliest ratio of found to expected that never rises from one ring to the next."""
    step = falling_steps(expected, found)
    return (sums(step, found) / sums(step, expected))[step]
