import pytest
from astropy.time import Time
from pytest import approx

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.formats.source import Frame

MOMENT = Time("2016-07-03T06:00:00", scale="tt")
MASYR = {"pmra": "mas / yr", "pmdec": "mas / yr"}


def at(rows=1, **columns):
    return {"ra": [10.0] * rows, "dec": [20.0] * rows, **columns}


@pytest.mark.parametrize(
    "epoch",
    [
        MOMENT.jyear,
        MOMENT.mjd,
        MOMENT.jd,
        str(MOMENT.jd),
        "2016-07-03T06:00:00",
        "2016-07-03 06:00:00.000Z",
        "2016-07-03T08:00+02:00",
        "2016/7/3 06:00",
        f"J{MOMENT.jyear}",
        f"B{MOMENT.byear}",
    ],
)
def test_forms_of_an_epoch(read, epoch):
    assert read(at(), epoch=epoch)["epoch_jyear"] == approx([MOMENT.jyear], abs=1e-9)
    assert read(at(t=epoch), epoch="t")["epoch_jyear"] == approx([MOMENT.jyear], abs=1e-9)


def test_dates_with_the_months_name(read):
    result = read(at(4, t=["2016 Jul 3", "3-JUL-2016", "03 July 2016", "3-Jul-16"]), epoch="t")
    assert result["epoch_jyear"] == approx([Time("2016-07-03", scale="tt").jyear] * 3, abs=1e-9)
    assert result.faults == [(4, "t")]


def test_dates_that_a_spreadsheet_may_have_turned_into_numbers(read):
    assert "in 1 row. If a spreadsheet" in read(at(2, Date=[36790, 51808]), epoch="Date").warnings
    assert not read(at(mjd=36790), epoch="mjd").warnings


def test_bad_epochs_are_refused_and_missing_ones_counted(read):
    result = read(at(8, t=["0", "-999", "20160703", "01/02/2016", "2016-02-30", "", "2000-01-01", "2500"]), epoch="t")
    assert [row for row, _ in result.faults] == [1, 2, 3, 4, 5] and "ISO date" in result.bad[3].remedy
    assert result["epoch_jyear"] == approx([None, 2000 - 0.5 / 365.25, 2500])
    assert "no epoch in 1 row" in result.notes and "after 2100 in 1 row" in result.warnings


@pytest.mark.parametrize("epoch", [16, "nan", "2016-13-01", "01/02/2016"])
def test_an_impossible_constant_epoch(read, epoch):
    with pytest.raises(UsageError, match="--epoch"):
        read(at(), epoch=epoch)


def test_a_column_called_epoch_is_taken_only_if_it_holds_years(read):
    assert read(at(Epoch=2015.5))["epoch_jyear"] == [2015.5]
    assert "epoch_jyear" not in read(at(Epoch=2015.5), epoch="none").names
    for result in (read(at(epoch=3)), read(at(epoch=2451545.0)), read(at(mjd=51544.0))):
        assert "epoch_jyear" not in result.names and "--epoch" in result.notes


def test_an_epoch_that_the_file_declares(read):
    assert read(at(), frames={0: Frame("icrs", None, 2016.0)})["epoch_jyear"] == [2016]
    assert read(at(), descriptions={"ra": "Right ascension (ICRS) at Ep=2015.5"})["epoch_jyear"] == [2015.5]
    routine = {0: Frame("fk5", "J2000", 2000.0)}
    assert "epoch_jyear" not in read(at(), frames=routine).names
    assert read(at(pmra=1, pmdec=1), frames=routine)["epoch_jyear"] == [2000]


def test_a_motion_is_both_components_or_neither(read):
    result = read(at(3, x=[10_000, None, 1], y=[-2, None, None], parallax=[-1, None, 1]), pm="x,y", pm_err="0.5,0")
    assert result["pmra_masyr"] == [10_000, None, None] and result["pmdec_masyr"] == [-2, None, None]
    assert result["pmra_err_masyr"] == [0.5, None, None] and result["parallax"] == [-1, None, 1]
    assert "no proper motion in 1 row" in result.notes and "only one component" in result.warnings


def test_units_of_motions(read):
    result = read(at(x=1, y=2, e=0.25), pm="x,y", pm_err="e,3", units={"x": "arcsec/yr", "y": "mas.yr**-1"})
    assert [result[f"pm{name}_masyr"][0] for name in ("ra", "dec", "ra_err", "dec_err")] == [1000, 2, 250, 3]
    with pytest.raises(InputError, match="cannot be turned into mas/yr"):
        read(at(x=1, y=2), pm="x,y", units={"x": "s / yr"})


def test_recognised_motions(read):
    assert not read(at(pmra=1, pmdec=2), units=MASYR).warnings
    assert "read as mas/yr" in read(at(pmra=1, pmdec=2)).warnings
    ucds = {"x": "pos.pm;pos.eq.ra", "y": "pos.pm;pos.eq.dec"}
    assert read(at(x=1, y=2), ucds=ucds)["pmdec_masyr"] == [2]
    for kept in (read(at(pmra=1, pmdec=2), pm="none"), read(at(pmra=1, pmdec=2), units={"pmra": "s / yr"})):
        assert kept.names[3:] == ["pmra", "pmdec"]


def test_impossible_motions_are_refused(read):
    columns = at(3, pmra=[1e9, 1, 1], pmdec=[1] * 3, pmra_error=[1, -1, 1], pmdec_error=[1] * 3, ra_pmra_corr=[0, 0, 1])
    assert read(columns).faults == [(1, "pmra"), (2, "pmra_error"), (3, "ra_pmra_corr")]
    with pytest.raises(InputError, match="--pm"):
        read(at(), pm_err="1,1")


def test_motions_in_other_frames_are_not_stored(read):
    columns = {"RA1950": 1, "DE1950": 2, "pmra": 3, "pmdec": 4}
    result = read(columns, units=MASYR)
    assert "pmra_masyr" not in result.names and "FK4 B1950 frame are not converted" in result.warnings
    with pytest.raises(InputError, match="not converted"):
        read(columns, pm="pmra,pmdec")
    with pytest.raises(InputError, match="Galactic frame"):
        read({"l": 1, "b": 2, "pml": 3, "pmb": 4}, pm="pml,pmb")
