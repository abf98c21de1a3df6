"""The Bayes factor of a left source with several right sources at once, from what is known of each pair.

The pairs' errors were fitted one catalogue at a time, and each pair was brought to an epoch of its own. This module
puts them together. Its rows are shaped (tuple, member), with these columns, in arcsec on the left source's axes:

| `POSITION_COLUMNS` | The right source's offset, and both sources' error ellipses |
| `floor_arcsec2`, `shares` | Optional: the pair's fitted floor, and the shares of its Gaussians, on a third axis |
| `MOTION_COLUMNS` | Optional: see `at_one_epoch` |
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask, Rows
from xmatch_db.science.astrometry.likelihood import best_fractions
from xmatch_db.science.bayes import flat_log10_bf
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.grouped import sums

LEFT_ELLIPSE = ("left_major_arcsec", "left_minor_arcsec", "left_pa_deg")
RIGHT_ELLIPSE = ("right_major_arcsec", "right_minor_arcsec", "right_pa_deg")
POSITION_COLUMNS = ("east_arcsec", "north_arcsec", *LEFT_ELLIPSE, *RIGHT_ELLIPSE)
MOTION_COLUMNS = (
    *("at_jyear", "orbit_east", "orbit_north"),
    *("east_arcsec_yr", "north_arcsec_yr", "error_arcsec_yr", "parallax_arcsec"),
)
# A pair cannot tell which of its two sources its floor or tail belongs to, but it matters in a tuple: if it is the left
# source's, the members are displaced together. Nor can a pair show a right source's error, or an offset, that is small
# beside the left's errors. So the members' scatter is a mixture of explanations, whose weights are called the *blame*.
# The first gives each right source all of its pair's floor and tail. Each of the others has two numbers: the right
# sources' share of those, and a hidden variance as a share of the core's.
_TOGETHER = ((0.01, 0), (0.1, 0), (0.5, 0), (0.01, 1e-3), (0.01, 0.01), (0.01, 0.06), (0.01, 0.3))
EVEN_BLAME = np.array([3, *[1] * len(_TOGETHER)]) / (3 + len(_TOGETHER))
_MIN_EVIDENCE = 8.0  # in log likelihood, for anything but the stated errors

_Case = tuple[Floats, Floats, Floats]  # its weight, and the variances that it adds to the left and the right sources


def joint_log10_bf(members: Rows, blame: Floats | None = None) -> tuple[Floats, Floats]:
    """For each tuple, log10 B of the left source with all of its members, and of the members alone.

    With no `blame`, the sources have just their ellipses.
    """
    with_left, alone = _by_explanation(members, as_stated=blame is None)
    log10_weights = 0.0 if blame is None else np.log10(blame)[:, None]
    return _log10_sum(with_left + log10_weights), _log10_sum(alone + log10_weights)


def likeliest_blame(couples: Rows, first: Integers, candidates: int, *, may_be_stated: bool) -> Floats | None:
    """The blame that best explains how close right sources lie to each other, or None if their ellipses do.

    `couples` are the tuples of two members. `first` numbers the distinct first members for each second catalogue, of so
    many `candidates` in all. The likelihood is that of `astrometry.likelihood`, with those in the left sources' place.
    """
    if not len(first):
        return None if may_be_stated else EVEN_BLAME
    ratios = 10 ** (_by_explanation(couples, as_stated=False)[1] - couples["log10_sky_count"][:, 1])
    # A second member may also be there as the left source's counterpart, which would pass for a wide scatter.
    ratios /= 1 + 10 ** (couples["log10_bf"] - couples["log10_sky_count"])[:, 1]
    summed = np.array([sums(first, each) for each in ratios])
    fractions, likelihood = best_fractions(summed, candidates, EVEN_BLAME / 2)
    if may_be_stated and likelihood < best_fractions(summed[:1], candidates, np.array([0.5]))[1] + _MIN_EVIDENCE:
        return None
    return (fractions * candidates + EVEN_BLAME) / (fractions.sum() * candidates + 1)


def _by_explanation(members: Rows, *, as_stated: bool) -> tuple[Floats, Floats]:
    """[explanation, tuple]: the two Bayes factors under each explanation, or under the ellipses alone."""
    east, north, carried2 = at_one_epoch(members)
    left = Covariance.from_ellipse(*(members[name] for name in LEFT_ELLIPSE))
    right = Covariance.from_ellipse(*(members[name] for name in RIGHT_ELLIPSE))
    core2 = (left.ee + left.nn + right.ee + right.nn) / 2
    # Motion or fitted errors can give the left source a different ellipse in each pair. The tightest is the part that
    # all the pairs share, and the excess goes to the pair's right source.
    variance = (left.ee + left.nn) / 2
    tightest, excess2 = variance.argmin(1)[:, None], variance - variance.min(1, keepdims=True) + carried2
    ee, nn, en = (
        np.hstack([np.take_along_axis(ours, tightest, 1), theirs])
        for ours, theirs in zip(vars(left).values(), vars(right).values(), strict=True)
    )
    east, north = (np.pad(each, ((0, 0), (1, 0))) for each in (east, north))

    def both(weight: Floats, left2: Floats, rights2: Floats) -> Floats:
        added2 = np.hstack([left2, rights2 + excess2])
        errors = Covariance(ee + added2, nn + added2, en)
        of_members = Covariance(errors.ee[:, 1:], errors.nn[:, 1:], en[:, 1:])
        found = flat_log10_bf(east, north, errors), flat_log10_bf(east[:, 1:], north[:, 1:], of_members)
        return np.log10(weight + 1e-300) + found

    explanations: list[Iterable[_Case]] = [[(np.ones(len(east)), np.zeros((len(east), 1)), np.zeros(core2.shape))]]
    if not as_stated:
        shares, floor2 = members["shares"], members["floor_arcsec2"]
        beyond2 = {k: (4.0**k - 1) * (core2 + floor2) + floor2 for k in np.flatnonzero(shares.any((0, 1))).tolist()}
        explanations = [_apart(shares, beyond2, carried2 > 0)]
        explanations += [_together(shares, beyond2, own, hidden * core2) for own, hidden in _TOGETHER]
    found = np.array([_log10_sum(np.array([both(*case) for case in cases])) for cases in explanations])
    return found[:, 0], found[:, 1]


def at_one_epoch(members: Rows) -> tuple[Floats, Floats, Floats]:
    """The members' offsets east and north once all are at one epoch, and the variance that the move adds to each.

    A member's position holds at `at_jyear`, and includes `orbit_east` and `orbit_north` times its parallax. The first
    member with a proper motion lends that, with its error and its parallax, to those that have none. An epoch of NaN
    keeps a member where it is.
    """
    east, north = members["east_arcsec"], members["north_arcsec"]
    if "at_jyear" not in members:
        return east, north, np.zeros(east.shape)
    has_motion = ~np.isnan(members["east_arcsec_yr"] + members["at_jyear"])
    leader = has_motion.argmax(1)[:, None]

    def of_leader(name: str) -> Floats:
        return np.take_along_axis(members[name], leader, 1)

    def own_or_lent(name: str) -> Floats:
        return np.where(has_motion, members[name], of_leader(name))

    years = of_leader("at_jyear") - members["at_jyear"]
    moves = has_motion.any(1, keepdims=True) & ~np.isnan(years)
    parallax = np.where(has_motion, 0, of_leader("parallax_arcsec"))
    east_step, north_step = (
        own_or_lent(f"{axis}_arcsec_yr") * years + parallax * (of_leader(f"orbit_{axis}") - members[f"orbit_{axis}"])
        for axis in ("east", "north")
    )
    # Never quite 0 for a member that was lent a motion, which marks it as such.
    added2 = np.where(moves & ~has_motion, (of_leader("error_arcsec_yr") * years) ** 2 + 1e-30, 0)
    return east + np.where(moves, east_step, 0), north + np.where(moves, north_step, 0), added2


def _apart(shares: Floats, beyond2: dict[int, Floats], was_lent: Mask) -> Iterator[_Case]:
    """The cases in which each right source has its pair's floor and tail to itself. One at most is in its tail."""
    (count, size, _), floor2 = shares.shape, beyond2[0]
    nothing, tail_odds = np.zeros((count, 1)), shares / shares[..., :1]
    total = tail_odds[..., 1:].sum((1, 2)) + 1
    # A floor that was fitted without motions may be just those motions.
    for floors2 in (floor2, np.where(was_lent, 0, floor2)):
        yield 0.5 / total, nothing, floors2
    for k, member in itertools.product(list(beyond2)[1:], range(size)):
        yield tail_odds[:, member, k] / total, nothing, np.where(np.arange(size) == member, beyond2[k], floor2)


def _together(shares: Floats, beyond2: dict[int, Floats], own_share: float, hidden2: Floats) -> Iterator[_Case]:
    """The cases in which the left source has all but `own_share` of the scatter that its pairs have in common."""
    weights = shares.prod(1) ** (1 / shares.shape[1])
    for k, variances in beyond2.items():
        # Two fits of one scatter differ a little, so only a clear excess stays with its member.
        common2 = np.minimum(variances.mean(1), 2 * variances.min(1))[:, None]
        rights2 = own_share * common2 + np.maximum(variances - 2 * common2, 0) + hidden2
        yield weights[:, k] / weights.sum(1), (1 - own_share) * common2, rights2


def _log10_sum(terms: Floats) -> Floats:
    return np.logaddexp.reduce(np.log(10) * terms) / np.log(10) if len(terms) > 1 else terms[0]
