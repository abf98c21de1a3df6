"""Stars that move: tuples at three epochs, epochs that nobody gave, and parallax. Astropy places the stars."""

import itertools

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, get_body_barycentric
from astropy.table import Table
from astropy.time import Time

pytestmark = pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")


class Stars:
    """The first `shared` are seen by every catalogue. Each catalogue sees as many others of its own as it asks for."""

    def __init__(self, seed, shared, speed_masyr, parallax_mas=0.001, centre_deg=(0.0, 40.0)):
        self.random, self.shared, self.centre = np.random.default_rng(seed), shared, SkyCoord(*centre_deg, unit="deg")
        angle = self.random.uniform(0, 2 * np.pi, shared)
        self.at_2016, self.pm = self.scattered(shared), speed_masyr * np.array([np.sin(angle), np.cos(angle)])
        self.parallax_mas = np.broadcast_to(parallax_mas, shared)

    def scattered(self, count):
        return self.centre.spherical_offsets_by(*self.random.uniform(-0.25, 0.25, (2, count)) * u.deg)

    def seen(self, epoch, error_arcsec, others, *, with_motions=False):
        """A catalogue with motions is seen from the Sun, and any other from the Earth."""
        where = self.at_2016.spherical_offsets_by(*self.pm * (np.asarray(epoch) - 2016) * u.mas)
        if not with_motions:
            earth = get_body_barycentric("earth", Time(epoch, format="jyear"))
            where = SkyCoord(
                where.cartesian * (u.au * u.rad / (self.parallax_mas * u.mas)).to("au") - earth, frame="icrs"
            )
        unrelated, count = self.scattered(others), self.shared + others
        both = SkyCoord(
            *(
                np.r_[getattr(where.spherical, name).deg, getattr(unrelated.spherical, name).deg]
                for name in ("lon", "lat")
            ),
            unit="deg",
        )
        both = both.spherical_offsets_by(*self.random.normal(0, error_arcsec, (2, count)) * u.arcsec)
        rows = {"source_id": np.arange(1, count + 1), "ra_deg": both.ra.deg, "dec_deg": both.dec.deg}
        rows |= {"err_major_arcsec": np.full(count, error_arcsec), "epoch_jyear": np.resize(epoch, count) * 1.0}
        if with_motions:
            pmra, pmdec = np.hstack([self.pm, self.random.normal(0, 5, (2, others))])
            rows |= {"pmra_masyr": pmra, "pmdec_masyr": pmdec, "parallax": np.resize(self.parallax_mas, count)}
        return rows

    def found(self, run, least=0.5):
        """How many of the shared stars are matched whole, and how many other rows pass that probability."""
        table = run.table()
        sure = table[np.ma.filled(table["p_match"] > least, False) & ~np.ma.getmaskarray(table["log10_bf"])]
        ids = np.array([np.ma.filled(sure[name], 0) for name in table.colnames[: len(run.summary["catalogs"])]])
        right = (ids == ids[0]).all(0) & (ids[0] <= self.shared)
        return right.sum(), (~right).sum()


def undated(rows):
    return {name: values for name, values in rows.items() if name != "epoch_jyear"}


@pytest.mark.parametrize("errors", ["fitted", "stated"])
def test_triples_are_found_at_three_epochs_in_any_order(match, errors):
    stars = Stars(1, 500, 50)
    xray, gaia = stars.seen(2008.0, 0.3, 300), stars.seen(2016.0, 0.001, 4000, with_motions=True)
    twomass = stars.seen(1999.0, 0.06, 2000)
    orders = [(xray, gaia, twomass), (xray, twomass, gaia), (gaia, xray, twomass), (twomass, xray, gaia)]
    for catalogs in orders if errors == "fitted" else orders[:2]:
        right, wrong = stars.found(match(*catalogs, errors=errors), 0.9)
        assert right >= 485 and wrong <= 5


def test_a_member_is_found_though_it_lies_far_outside_its_own_pairs_errors(match):
    stars = Stars(2, 300, np.where(np.arange(300) < 6, 180, 2), parallax_mas=np.where(np.arange(300) < 6, 400, 1))
    left, gaia = stars.seen(2020.4567, 0.05, 100), stars.seen(2016.0, 0.001, 2000, with_motions=True)
    twomass = stars.seen(stars.random.uniform(1998, 2001, 300), 0.05, 1000)
    for catalogs in ((left, gaia, twomass), (left, twomass, gaia)):
        assert stars.found(match(*catalogs, errors="stated"), 0.9)[0] == 300


@pytest.mark.parametrize(("earliest", "latest"), [(2003, 2003), (2000, 2014)])
def test_an_epoch_that_nobody_gave_is_fitted_with_its_spread(match, earliest, latest):
    stars = Stars(3, 400, np.geomspace(5, 1000, 400))
    epochs = stars.random.uniform(earliest, latest, 400)
    xray, gaia = undated(stars.seen(epochs, 0.2, 200)), stars.seen(2016.0, 0.001, 3000, with_motions=True)
    for catalogs in ((xray, gaia), (gaia, xray)):
        run = match(*catalogs)
        numbers = run.summary["statistics"]
        assert numbers["fitted_epoch_jyear"] == pytest.approx(epochs.mean(), abs=0.7)
        assert numbers["epoch_spread_yr"] == pytest.approx(epochs.std(), abs=0.6)
        assert stars.found(run)[0] >= 394 and numbers["error_scale"] == 1
    assert stars.found(match(errors="stated"))[0] < 280


def test_a_tail_is_found_though_some_stars_are_broadened_for_lack_of_a_motion(match):
    stars = Stars(6, 1000, 5)
    old = stars.seen(2000.0, np.where(np.arange(1200) % 12, 0.1, 0.4), 200) | {"err_major_arcsec": np.full(1200, 0.1)}
    gaia = stars.seen(2016.0, 0.001, 2000, with_motions=True)
    gaia["pmra_masyr"][::5] = gaia["pmdec_masyr"][::5] = np.nan
    assert stars.found(match(old, gaia))[0] >= 995


def test_a_left_catalogue_with_no_epoch_in_a_triple(match):
    stars = Stars(4, 400, 80)
    xray, gaia = undated(stars.seen(2006.0, 0.3, 200)), stars.seen(2016.0, 0.001, 3000, with_motions=True)
    twomass = stars.seen(1999.0, 0.06, 1500)
    for rights in itertools.permutations((gaia, twomass)):
        assert stars.found(match(xray, *rights), 0.9)[0] >= 388


@pytest.mark.parametrize("centre_deg", [(217.0, -62.0), (90.0, 23.0)])
def test_parallax_is_applied_on_a_date_and_allowed_for_without_one(match, module_db, centre_deg):
    stars = Stars(5, 60, 100, parallax_mas=500, centre_deg=centre_deg)
    gaia = stars.seen(2016.0, 0.001, 500, with_motions=True)
    dated = stars.seen(stars.random.uniform(1999.5, 2000.5, 60), 0.02, 100)
    for catalogs in ((gaia, dated), (dated, gaia)):
        run = match(*catalogs, errors="stated")
        assert stars.found(run, 0.99) == (60, 0) and run.table("best")["separation_arcsec"].max() < 0.09
    for method in ("bayes", "neighbour"):
        warnings = module_db.match("c1", "c0", method=method).summary["warnings"]
        assert any("leaves out parallax" in each and "560 sources" in each for each in warnings)
    stars.pm *= 0
    nominal = stars.seen(stars.random.uniform(1999.5, 2000.5, 60), 0.02, 100) | {"epoch_jyear": np.full(160, 2000.0)}
    assert stars.found(match(stars.seen(2016.0, 0.001, 500, with_motions=True), nominal, errors="stated"))[0] == 60


def test_the_nearest_star_as_2mass_saw_it(module_db, shared):
    left, right = (Table.read(shared / f"cases/matching/parallax_{side}.csv") for side in ("left", "right"))
    (row,) = module_db.match(left, right, method="counterpart", left_err=0.001, right_err=0.07).table("best")
    assert row["separation_arcsec"] < 0.02 and row["probability"] > 0.99
