"""Tuples against enumeration, with Bayes factors from the joint Gaussian of the members' differences."""

import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from xmatch_db.core.errors import LimitError
from xmatch_db.science.counterparts import tuples as module
from xmatch_db.science.counterparts.joint import LEFT_ELLIPSE, RIGHT_ELLIPSE
from xmatch_db.science.counterparts.tuples import Tuples, form_tuples

SKY_ARCSEC2 = 4 * np.pi * (180 * 3600 / np.pi) ** 2


def covariance(major, minor, pa_deg):
    sin, cos = np.sin(np.radians(pa_deg)), np.cos(np.radians(pa_deg))
    return major**2 * np.outer([sin, cos], [sin, cos]) + minor**2 * np.outer([cos, -sin], [cos, -sin])


def log10_bf(positions, covariances):
    """The density of the offsets from the first source if all are one object, over that if each is anywhere."""
    others = len(positions) - 1
    if not others:
        return 0.0
    joint = block_diag(*covariances[1:]) + np.kron(np.ones((others, others)), covariances[0])
    offsets = (np.array(positions[1:]) - positions[0]).ravel()
    return multivariate_normal(cov=joint).logpdf(offsets) / np.log(10) + others * np.log10(SKY_ARCSEC2)


def circles(left, catalog, east, left_sigma=1.0, right_sigma=0.5):
    columns = {"left": left, "catalog": catalog, "east_arcsec": east, "north_arcsec": 0.0}
    columns |= {"log10_bf": 10.0, "log10_sky_count": 8.0}
    columns |= zip(LEFT_ELLIPSE + RIGHT_ELLIPSE, (left_sigma, left_sigma, 0, right_sigma, right_sigma, 0), strict=True)
    return {name: np.broadcast_to(values, len(left)) for name, values in columns.items()}


@pytest.mark.parametrize("tried_at_once", [100_000, 3])
@pytest.mark.parametrize("catalogs", [1, 2, 3, 4])
def test_tuples_are_every_combination_with_its_bayes_factors(catalogs, tried_at_once, monkeypatch):
    monkeypatch.setattr(module, "_TRIED_AT_ONCE", tried_at_once)
    random, sources = np.random.default_rng(catalogs), 6
    catalog, left = np.divmod(np.repeat(np.arange(catalogs * sources), random.choice(3, catalogs * sources)), sources)
    position = random.normal(0, 0.4, (len(left), 2))
    lefts, rights = (random.uniform((0.8, 0.4, 0), (1.5, 0.8, 180), (count, 3)) for count in (sources, len(left)))

    def bayes_factors(source, rows):
        places, errors = list(position[rows]), [covariance(*rights[row]) for row in rows]
        return log10_bf([np.zeros(2), *places], [covariance(*lefts[source]), *errors]), log10_bf(places, errors)

    pairs = circles(left, catalog, position[:, 0]) | {"north_arcsec": position[:, 1]}
    pairs |= zip(LEFT_ELLIPSE + RIGHT_ELLIPSE, (*lefts[left].T, *rights.T), strict=True)
    pairs["log10_bf"] = np.array([bayes_factors(source, [row])[0] for row, source in enumerate(left)])
    expected = {}
    for source in range(sources):
        choices = [[-1, *np.flatnonzero((left == source) & (catalog == each))] for each in range(catalogs)]
        for members in itertools.product(*choices):
            if rows := [row for row in members if row >= 0]:
                expected[source, *members] = bayes_factors(source, rows)

    found = form_tuples(pairs, catalogs, 1000)
    keys = list(zip(found.left, *found.members.T, strict=True))
    assert sorted(keys) == sorted(expected) and (np.diff(found.left) >= 0).all()
    assert (found.members >= 0).all(1).any()
    np.testing.assert_allclose(np.c_[found.log10_bf, found.log10_members_bf], [expected[k] for k in keys], atol=1e-6)


@pytest.mark.parametrize(("share_of_limit", "joined"), [(0.99, True), (1.01, False)])
def test_right_sources_a_million_times_likelier_to_be_strangers_form_no_tuple(share_of_limit, joined):
    # The odds of one object are the Gaussian density of the separation, over that of the denser catalogue.
    variance, density_arcsec2 = 2 * 0.5**2, 1e9 / SKY_ARCSEC2
    limit_arcsec = np.sqrt(-2 * variance * np.log(1e-6 * 2 * np.pi * variance * density_arcsec2))
    pairs = circles([0, 0], [0, 1], [0, share_of_limit * limit_arcsec]) | {"log10_sky_count": np.array([7.0, 9.0])}
    assert sorted(form_tuples(pairs, 2, 10).pattern) == ([1, 2, 3] if joined else [1, 2])


def test_a_left_error_that_is_wider_in_one_pair_widens_that_pairs_right_source():
    found = form_tuples(circles([0, 0], [0, 1], [1.0, -0.5], left_sigma=[1.3, 0.5]), 2, 10)
    errors = [variance * np.eye(2) for variance in (0.5**2, 0.5**2 + 1.3**2 - 0.5**2, 0.5**2)]
    expected = log10_bf(np.array([[0, 0], [1.0, 0], [-0.5, 0]]), errors)
    assert found.log10_bf[found.pattern == 3] == pytest.approx([expected], abs=1e-6)


@pytest.mark.parametrize(
    ("left", "catalog", "joint", "cause"),
    [
        ([0] * 7, [0] * 3 + [1] * 4, 12, "One left source has 12 combinations"),
        ([0, 1, 2, 3, 4] * 2, [0] * 5 + [1] * 5, 5, "weighed together form more tuples than the limit of 4"),
    ],
)
def test_max_tuples_bounds_the_tuples_of_several_members(left, catalog, joint, cause):
    pairs = circles(left, catalog, 0.0)
    assert len(form_tuples(pairs, 2, joint).left) == len(left) + joint
    with pytest.raises(LimitError, match=cause):
        form_tuples(pairs, 2, joint - 1)


def test_values_pass_between_pairs_and_tuples():
    members = np.array([[0, -1, -1], [0, -1, 2], [-1, 1, 2]])
    tuples = Tuples(np.zeros(3, int), members, np.zeros(3), np.zeros(3))
    assert tuples.pattern.tolist() == [0b001, 0b101, 0b110]
    assert tuples.over_members(np.array([5.0, 6, 7, 8]), fill=1).tolist() == [[5, 1, 1], [5, 1, 7], [1, 6, 7]]
    assert tuples.by_pair(np.array([1.0, 10, 100]), 4).tolist() == [11, 100, 110, 0]
