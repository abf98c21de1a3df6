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

from xmatch_db.science.arrays import Floats, Mask, Rows
from xmatch_db.science.bayes import flat_log10_bf
from xmatch_db.science.ellipses import Covariance

LEFT_ELLIPSE = ("left_major_arcsec", "left_minor_arcsec", "left_pa_deg")
RIGHT_ELLIPSE = ("right_major_arcsec", "right_minor_arcsec", "right_pa_deg")
POSITION_COLUMNS = ("east_arcsec", "north_arcsec", *LEFT_ELLIPSE, *RIGHT_ELLIPSE)
MOTION_COLUMNS = (
    *("at_jyear", "orbit_east", "orbit_north"),
    *("east_arcsec_yr", "north_arcsec_yr", "error_arcsec_yr", "parallax_arcsec"),
)
EVEN_BLAME = np.array([3, 1, 1, 1]) / 6
"""The weights of four explanations of a floor or a tail, before they are fitted.

A pair cannot tell which of its two sources is to blame, but it matters in a tuple: if it is the left source, the
members are displaced together. The first explanation blames the right sources, and the others mostly the left one.
"""
_OWN_SHARES = (0.01, 0.1, 0.5)
_BLAME_PRIOR_TUPLES, _BLAME_ROUNDS = 1.0, 300

_Case = tuple[Floats, Floats, Floats]  # its weight, and the variances that it adds to the left and the right sources


def joint_log10_bf(members: Rows, blame: Floats = EVEN_BLAME) -> tuple[Floats, Floats]:
    """For each tuple, log10 B of the left source with all of its members, and of the members alone."""
    with_left, alone = _by_blame(members)
    log10_weights = np.log10(blame)[:, None] if len(with_left) > 1 else 0.0
    return _log10_sum(with_left + log10_weights), _log10_sum(alone + log10_weights)


def likeliest_blame(tuples: Iterable[tuple[Rows, Floats]]) -> Floats:
    """The weights of the four explanations that best suit some tuples. Each batch has members and a probability."""
    batches = [(_by_blame(members)[0], probability) for members, probability in tuples]
    blame = EVEN_BLAME
    if not batches:
        return blame
    log10_bf, probability = (np.concatenate(each, axis=-1) for each in zip(*batches, strict=True))
    relative = 10 ** (log10_bf - log10_bf.max(0))
    for _ in range(_BLAME_ROUNDS):
        weighted = blame[:, None] * relative
        found = (weighted / weighted.sum(0) * probability).sum(1) + _BLAME_PRIOR_TUPLES * EVEN_BLAME
        blame = found / found.sum()
    return blame


def _by_blame(members: Rows) -> tuple[Floats, Floats]:
    """[explanation, tuple]: the two Bayes factors under each explanation. Pairs with no floor or tail need just one."""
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
    if "shares" in members:
        shares, floor2 = members["shares"], members["floor_arcsec2"]
        beyond2 = {k: (4.0**k - 1) * (core2 + floor2) + floor2 for k in np.flatnonzero(shares.any((0, 1))).tolist()}
        explanations = [
            _apart(shares, beyond2, carried2 > 0),
            *(_together(shares, beyond2, own) for own in _OWN_SHARES),
        ]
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


def _together(shares: Floats, beyond2: dict[int, Floats], own_share: float) -> Iterator[_Case]:
    """The cases in which the left source has all but `own_share` of the scatter that its pairs have in common."""
    weights = shares.prod(1) ** (1 / shares.shape[1])
    for k, variances in beyond2.items():
        # Two fits of one scatter differ a little, so only a clear excess stays with its member.
        common2 = np.minimum(variances.mean(1), 2 * variances.min(1))[:, None]
        rights2 = own_share * common2 + np.maximum(variances - 2 * common2, 0)
        yield weights[:, k] / weights.sum(1), (1 - own_share) * common2, rights2


def _log10_sum(terms: Floats) -> Floats:
    return np.logaddexp.reduce(np.log(10) * terms) / np.log(10) if len(terms) > 1 else terms[0]
