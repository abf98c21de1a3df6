"""Simulated skies with known truth, on which probabilities are judged."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xmatch_db.science import sphere


@dataclass(frozen=True)
class Survey:
    rows: int
    errors_arcsec: tuple[float, float]  # semi-major axes are log-uniform between these
    axis_ratio: float = 1.0  # the least


@dataclass(frozen=True)
class Recipe:
    area_deg2: float
    surveys: tuple[Survey, ...]
    shared: dict[tuple[int, ...], int]  # objects that just these surveys see; each survey's other rows are its own
    in_cluster: float = 0.0
    cluster_sigma_arcsec: float = 600.0
    magnitudes: bool = False
    flaw: str = ""  # of the left positions: `outliers` or `misstated`; or `blends`, which makes a sky of its own


@dataclass(frozen=True)
class Sky:
    catalogs: list[dict]
    truth: np.ndarray  # [left source_id, right catalogue]: the counterpart's source_id, or 0
    area_deg2: float


_XRAY = Survey(10_000, (0.3, 2), 0.4), Survey(80_000, (0.05, 0.2))
RECIPES = {
    "X-ray": Recipe(4, _XRAY, {(0, 1): 6000}),
    "Cluster": Recipe(4, _XRAY, {(0, 1): 6000}, in_cluster=0.6),
    "Crowded": Recipe(0.04, (Survey(30_000, (0.2, 0.8), 0.6), Survey(36_000, (0.2, 0.5))), {(0, 1): 27_000}),
    "Three catalogues": Recipe(
        1,
        (Survey(5000, (0.3, 2), 0.4), Survey(40_000, (0.05, 0.2)), Survey(20_000, (0.2, 0.5))),
        {(0, 1, 2): 2250, (0, 1): 1000, (0, 2): 500, (1, 2): 12_000},
    ),
    "Magnitudes": Recipe(
        0.5, (Survey(5000, (0.5, 3), 0.4), Survey(80_000, (0.05, 0.2))), {(0, 1): 3500}, magnitudes=True
    ),
    "Outliers": Recipe(4, _XRAY, {(0, 1): 6000}, flaw="outliers"),
    "Misstated": Recipe(4, _XRAY, {(0, 1): 6000}, flaw="misstated"),
    # Both surveys see the same 60,000 stars, down to their own limits.
    "Blends": Recipe(0.25, (Survey(60_000, (0.05, 0.2)), Survey(60_000, (0.01, 0.02))), {}, flaw="blends"),
}


def shrunk(recipe, factor):
    """The same densities over a smaller area."""
    return Recipe(
        recipe.area_deg2 / factor,
        tuple(Survey(each.rows // factor, each.errors_arcsec, each.axis_ratio) for each in recipe.surveys),
        {seen_by: count // factor for seen_by, count in recipe.shared.items()},
        recipe.in_cluster,
        recipe.cluster_sigma_arcsec / factor**0.5,
        recipe.magnitudes,
        recipe.flaw,
    )


def make_sky(recipe, seed, centre_deg=(150.0, 2.0)):
    """A square field. Every right catalogue has a column of `noise`, and `mag` if the recipe asks."""
    random = np.random.default_rng(seed)
    if recipe.flaw == "blends":
        return _blends(random, recipe, centre_deg)
    groups = dict(recipe.shared)
    for place, survey in enumerate(recipe.surveys):
        groups[(place,)] = survey.rows - sum(count for seen_by, count in recipe.shared.items() if place in seen_by)
    seen = np.repeat(
        [[place in each for place in range(len(recipe.surveys))] for each in groups], [*groups.values()], 0
    )

    half_arcsec = recipe.area_deg2**0.5 * 1800
    plane = random.uniform(-half_arcsec, half_arcsec, (2, len(seen)))
    clustered = random.random(len(seen)) < recipe.in_cluster
    plane[:, clustered] = random.normal(0, recipe.cluster_sigma_arcsec, (2, clustered.sum()))
    ra_deg, dec_deg = sphere.displace([centre_deg[0]], [centre_deg[1]], *plane)
    # Counts rise 0.35 dex a magnitude to a limit of 25, and counterparts are brighter.
    mag = np.where(seen[:, 0], random.normal(21, 1.3, len(seen)), 25 + np.log10(1 - random.random(len(seen))) / 0.35)

    catalogs, ids = [], np.zeros(seen.shape, np.int64)
    for place, survey in enumerate(recipe.surveys):
        which = random.permutation(np.flatnonzero(seen[:, place]))
        ids[which, place] = np.arange(1, len(which) + 1)
        catalogs.append({"source_id": ids[which, place], **_observed(random, ra_deg[which], dec_deg[which], survey)})
        if place:
            catalogs[-1]["noise"] = random.normal(size=len(which))
        if place and recipe.magnitudes:
            catalogs[-1]["mag"] = mag[which]
    truth = np.zeros((recipe.surveys[0].rows + 1, len(catalogs) - 1), np.int64)
    truth[ids[seen[:, 0], 0]] = ids[seen[:, 0], 1:]
    if recipe.flaw:
        catalogs[0] |= _flawed(random, catalogs[0], recipe.flaw)
    return Sky(catalogs, truth, recipe.area_deg2)


def _flawed(random, rows, flaw):
    """New positions, which the stated errors no longer describe."""
    major = rows["err_major_arcsec"]
    if flaw == "outliers":
        east, north = random.normal(0, 4 * major, (2, len(major))) * (random.random(len(major)) < 0.1)
    else:
        east, north = random.normal([[0.6], [-0.4]], np.hypot(1.2 * major, 0.5))
    return dict(zip(("ra_deg", "dec_deg"), sphere.displace(rows["ra_deg"], rows["dec_deg"], east, north), strict=True))


def _blends(random, recipe, centre_deg):
    """The left survey sees each star merged with its fainter neighbours within 4″, and the right one resolves them."""
    count, half_arcsec = recipe.surveys[0].rows, recipe.area_deg2**0.5 * 1800
    plane, mag = random.uniform(-half_arcsec, half_arcsec, (count, 2)), 20 + np.log10(1 - random.random(count)) / 0.3
    close = KDTree(plane).query_pairs(4, output_type="ndarray")
    bright, faint = np.take_along_axis(close, np.argsort(mag[close], 1), 1).T
    flux = 10 ** (-0.4 * mag)
    total, moment = flux.copy(), flux[:, None] * plane
    np.add.at(total, bright, flux[faint])
    np.add.at(moment, bright, flux[faint, None] * plane[faint])
    seen = (mag < 18) & ~np.isin(np.arange(count), faint), (mag < 19) & (random.random(count) < 0.85)

    catalogs, ids = [], np.zeros((2, count), np.int64)
    for place, positions in enumerate((moment / total[:, None], plane)):
        ids[place, seen[place]] = np.arange(1, seen[place].sum() + 1)
        ra_deg, dec_deg = sphere.displace([centre_deg[0]], [centre_deg[1]], *positions[seen[place]].T)
        catalogs.append(
            {"source_id": ids[place, seen[place]], **_observed(random, ra_deg, dec_deg, recipe.surveys[place])}
        )
    return Sky(catalogs, np.append(0, ids[1, seen[0]])[:, None], recipe.area_deg2)


def without_errors(sky):
    """The same sky, with no errors in any catalogue."""
    bare = [{name: values for name, values in rows.items() if not name.startswith("err_")} for rows in sky.catalogs]
    return Sky(bare, sky.truth, sky.area_deg2)


def _observed(random, ra_deg, dec_deg, survey):
    count = len(ra_deg)
    major = np.exp(random.uniform(*np.log(survey.errors_arcsec), count))
    minor, pa = major * random.uniform(survey.axis_ratio, 1, count), random.uniform(0, np.pi, count)
    along, across = random.normal(0, major), random.normal(0, minor)
    east, north = along * np.sin(pa) + across * np.cos(pa), along * np.cos(pa) - across * np.sin(pa)
    ra_deg, dec_deg = sphere.displace(ra_deg, dec_deg, east, north)
    errors = {"err_major_arcsec": major, "err_minor_arcsec": minor, "err_pa_deg": np.degrees(pa)}
    return {"ra_deg": ra_deg, "dec_deg": dec_deg, **errors}


def judge(sky, left_id, right_ids, probability):
    """The calibration error of each left source's best candidate, and the share of true pairs found at 90% purity.

    `right_ids` has a column for each right catalogue, with 0 for none. A tuple is true only if all of it is.
    """
    real = np.flatnonzero(right_ids.any(1) & np.isfinite(probability))
    real = real[np.argsort(-probability[real], kind="stable")]
    best = real[np.sort(np.unique(left_id[real], return_index=True)[1])]
    p, true = probability[best], (sky.truth[left_id[best]] == right_ids[best]).all(1)
    error = np.abs(np.bincount(np.minimum(p * 10, 9).astype(int), p - true)).sum() / len(p)
    found = np.cumsum(true)
    can_cut = np.append(np.diff(p) != 0, True)  # a cut cannot part equal probabilities
    pure = can_cut & (found >= 0.9 * np.arange(1, len(p) + 1))
    return error, found[pure].max(initial=0) / sky.truth.any(1).sum()


def judge_counterparts(sky, table):
    """`table` is a run's counterparts."""
    return judge(sky, *as_arrays(sky, table))


def lost(sky, left_id, right_ids, probability):
    """The share of the true pairs that get a probability under 0.1, or are no candidates at all."""
    true = right_ids.any(1) & (sky.truth[left_id] == right_ids).all(1)
    return 1 - (true & (probability >= 0.1)).sum() / sky.truth.any(1).sum()


def as_arrays(sky, table):
    """A run's counterparts, as `judge` and `lost` take them."""
    ids = [np.ma.filled(table[name], 0) for name in table.colnames[: len(sky.catalogs)]]
    return ids[0], np.column_stack(ids[1:]), np.ma.filled(table["p_match"], np.nan)
