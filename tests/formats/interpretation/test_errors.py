import numpy as np
import pytest
from pytest import approx

from xmatch_db.core.errors import InputError, UsageError

NULL = (None, None, None)


def at(rows=1, **columns):
    return {"ra": [10.0] * rows, "dec": [20.0] * rows, **columns}


def eigen_ellipse(east, north, covariance):
    values, vectors = np.linalg.eigh([[east**2, covariance], [covariance, north**2]])
    return np.sqrt(values[1]), np.sqrt(values[0]), np.degrees(np.arctan2(*vectors[:, 1])) % 180


@pytest.mark.parametrize(
    ("level", "sigmas"), [(None, 1), ("90", 2.14597), (95, 2.44775), ("radial", 1.41421), ("fwhm", 2.35482)]
)
def test_levels(read, level, sigmas):
    result = read(at(e=3.0), err="e", err_level=level, raw=6, raw_level=level)
    assert result.ellipse() == approx((3 / sigmas, 3 / sigmas, 0), rel=1e-5)
    assert result.ellipse(kind="raw") == approx((6 / sigmas, 6 / sigmas, 0), rel=1e-5)
    assert "e" not in result.names


def test_the_option_beats_the_files_unit_which_beats_arcsec(read):
    assert read(at(e=100), err="e").ellipse()[0] == 100
    assert read(at(e=100), err="e", units={"e": "mas"}).ellipse()[0] == approx(0.1)
    assert read(at(e=1), err="e", units={"e": "mas"}, err_unit="arcmin").ellipse()[0] == 60
    assert read(at(), err="100", err_unit="mas").ellipse()[0] == approx(0.1)
    with pytest.raises(InputError, match=r"'pix'.*--err-unit"):
        read(at(e=1), err="e", units={"e": "pix"})


def test_ellipse_axes_are_ordered_and_angles_wrapped(read):
    result = read(at(3, a=[1, 5, 2], b=[2, 0.5, 2], pa=[120, -30, None]), err_ellipse="a,b,pa")
    assert [result.ellipse(row) for row in range(3)] == [(2, 1, 30), (5, 0.5, 150), (2, 2, 0)]
    assert read(at(pa=np.pi / 6), raw_ellipse=[2, 1, "pa"], units={"pa": "rad"}).ellipse(kind="raw") == approx(
        (2, 1, 30)
    )


def test_an_ellipse_is_whole_or_null(read):
    result = read(at(4, a=[None, 2, 2, 2], b=[1, None, 1, 1], pa=[0, 0, None, 0]), err_ellipse="a,b,pa")
    assert [result.ellipse(row) for row in range(4)] == [NULL, NULL, NULL, (2, 1, 0)]
    assert "no position error in 3 rows" in result.notes and not result.bad


@pytest.mark.parametrize(("east", "north", "correlation"), [(2, 1, 0), (1, 2, 0), (2, 1, 0.5), (1, 3, -0.9)])
def test_ra_and_dec_errors(read, east, north, correlation):
    expected = eigen_ellipse(east, north, correlation * east * north)
    assert read(at(x=east, y=north, c=correlation), err_radec="x,y,c").ellipse() == approx(expected)
    if not correlation:
        assert read(at(x=east, y=north), err_radec="x,y").ellipse() == approx(expected)


def test_impossible_errors_are_refused(read):
    columns = at(7, e=["0", "-0.5", "wide", "1e9", "1", "1", "--"], c=[0, 0, 0, 0, -1, None, 0])
    result = read(columns, err_radec="e,e,c")
    assert result.faults == [(1, "e"), (2, "e"), (3, "e"), (4, "e"), (5, "c")]
    assert "--err-zero" in result.bad[0].remedy
    assert [result.ellipse(0), result.ellipse(1)] == [(1, 1, 0), NULL]
    assert "no position error in 1 row:" in result.notes
    assert read(at(r=0), raw="r").faults == [(1, "r")]


def test_zero_errors(read):
    columns = at(5, x=[0, 1, 0, 2, 50], y=[0, 1, 1, 3, 1])
    largest = read(columns, err_radec="x,y", err_zero="largest", err_max=10)
    assert [largest.ellipse(0), largest.ellipse(2)] == [(3, 3, 0), (3, 1, 90)]
    assert "zero in 2 rows became the catalogue's largest, 3 arcsec" in largest.notes
    assert read(columns, err_radec="x,y", err_zero="null")["err_major_arcsec"] == [None, 1, None, 3, 50]
    with pytest.raises(InputError, match="every error is zero"):
        read(at(e=0), err="e", err_zero="largest")


def test_the_limit_applies_to_ra_and_dec_not_to_the_major_axis(read):
    result = read(at(4, a=[12, 12, 10, None], pa=[45, 0, 90, 0]), err_ellipse="a,1,pa", err_max=10)
    assert result.row_numbers == [1, 3, 4] and not result.bad
    assert "--err-max left out 1 row " in result.notes


def test_a_systematic_is_added_after_the_level(read):
    result = read(at(), err_ellipse=[12 * 2**0.5, 3.75 * 2**0.5, 30], err_level="radial", err_systematic=5)
    assert result.ellipse() == approx((13, 6.25, 30))


def test_a_systematic_keeps_the_covariance_of_position_and_motion(read):
    result = read(at(pmra=1, pmdec=1, ra_pmra_corr=0.5, pmra_pmdec_corr=0.5), err=3, err_systematic=4)
    assert result["ra_pmra_corr"] == approx([0.5 * 3 / 5]) and result["pmra_pmdec_corr"] == [0.5]


def test_errors_are_carried_from_a_mean_epoch_for_each_axis(read):
    columns = at(2, t1=[1990, 1990], t2=[1976, 1976], s=[4, None])
    result = read(columns, err_radec="0.03,0.07", epoch=2000, err_epoch="t1,t2", pm_err="s,10")
    assert result.ellipse(0) == approx((0.25, 0.05, 0)) and result.ellipse(1) == approx((0.25, 0.03, 0))
    assert "stays at its mean epoch in 1 row" in result.notes
    with pytest.raises(InputError, match="--epoch and --pm-err"):
        read(columns, err=1, err_epoch=1990)


@pytest.mark.parametrize(
    "options",
    [
        {"err": 0},
        {"err": "nan"},
        {"err_radec": "1,1,1"},
        {"err_ellipse": "1,1"},
        {"raw": -1},
        {"err": 1, "err_unit": "kg"},
    ],
)
def test_impossible_options(read, options):
    with pytest.raises(UsageError, match=r"--(err|raw)"):
        read(at(), **options)


@pytest.mark.parametrize("options", [{"err_level": "95"}, {"err_systematic": 1}, {"raw_level": "90"}])
def test_an_option_with_nothing_to_act_on_is_not_ignored(read, options):
    with pytest.raises(InputError, match="is given, but no"):
        read(at(pos_err=1), **options)


def test_doubtful_errors_are_left_out_and_the_option_named(read):
    mas = {"ra_error": "mas", "dec_error": "mas"}
    for result in (
        read(at(pos_err=1), units={"pos_err": "arcsec"}),
        read(at(ra_error=1, dec_error=1)),
        read(at(ra_error=1, dec_error=1), units=mas, descriptions={"ra_error": "90% level", "dec_error": "3 sigma"}),
        read(at(e_ra=1, e_dec=1), units={"e_ra": "s", "e_dec": "s"}),
    ):
        assert "err_major_arcsec" not in result.names and result.reading.mapping["errors"] == "none"
        assert "--err-radec" in result.warnings and result.names[-1] in result.warnings


def test_errors_known_by_name_or_ucd_and_unit(read):
    ucds = {"x": "stat.error;pos.eq.ra", "y": "stat.error;pos.eq.dec"}
    by_ucd = read(at(x=200, y=100), units={"x": "mas", "y": "mas"}, ucds=ucds)
    by_name = read(at(ra_err=200, dec_err=100), err_unit="mas")
    assert by_ucd.ellipse() == by_name.ellipse() == approx((0.2, 0.1, 90))
    assert "taken as 1 sigma" in by_ucd.notes
