# ruff: noqa: E501
import numpy as np
import pytest
from astropy.time import Time
from pytest import approx

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.formats.interpretation.presets import PRESETS

YEAR = Time(56000, format="mjd", scale="tt").jyear
WISE_YEAR, CATWISE_YEAR = Time([55400, 57170], format="mjd", scale="tt").jyear
R95, ROOT2 = 2.4477468, 2**0.5
PLAIN, J2000, ICRS = "ra=10 dec=20", "RAJ2000=10 DEJ2000=20", "RA_ICRS=10 DE_ICRS=20"
NATIVE = "ra=36000000 spd=396000000"
TILTED = (7**0.5, 1, 135)  # 2 in RA and Dec, with a covariance of -3
CARRIED = (0.25, 0.05, 0)  # 30 mas and 4 mas/yr over 10 years in RA; 70 mas and 10 mas/yr over 24 years in Dec

# The survey, one row of its file, then its id, 1σ ellipse, epoch, motion in RA and type.
CASES = [
    ("csc", f"name=a {PLAIN} err_ellipse_r0=1 err_ellipse_r1=2 err_ellipse_ang=10 extent_flag=TRUE", "a", (2 / R95, 1 / R95, 100), None, None, "X"),
    ("csc", "2CXO=a RAICRS=10 DEICRS=20 r0=2 r1=1 PA=10 fe=0", "a", (2 / R95, 1 / R95, 10), None, None, "P"),
    ("csc", f"name=a {PLAIN} err_ellipse_r0=2", "a", (2 / R95, 2 / R95, 0), None, None, None),
    ("gaia", f"designation=a source_id=7 {PLAIN} ra_error=2000 dec_error=2000 ra_dec_corr=-0.75 ref_epoch=2016 pmra=5 pmdec=6", 7, TILTED, 2016, 5, None),
    ("gaia", f"Source=7 {ICRS} e_RA_ICRS=2000 e_DE_ICRS=2000 RADEcor=-0.75 pmRA=5 pmDE=6 RAJ2000=1 DEJ2000=2", 7, TILTED, None, 5, None),
    ("gaia", f"Source=7 {J2000} e_RAJ2000=2 e_DEJ2000=1 Plx=1 pmRA=5 pmDE=6", 7, (0.002, 0.001, 90), 2000, 5, None),
    ("2mass", f"designation=a {PLAIN} err_maj=2 err_min=1 err_ang=10 jdate=2456000.5", "a", (2, 1, 10), YEAR, None, None),
    ("2mass", f"_2MASS=a {J2000} errMaj=2 errMin=1 errPA=10 Date=2012-03-14", "a", (2, 1, 10), YEAR, None, None),
    ("2mass", f"2MASS=a {J2000} errHalfMaj=2 errHalfMin=1 errPosAng=10 MeasureJD=2456000.5", "a", (2, 1, 10), YEAR, None, None),
    ("allwise", f"source_id=b designation=a {PLAIN} sigra=2 sigdec=2 sigradec={-3**0.5} w1mjdmean=56000 ext_flg=3 pmra=5 pmdec=6", "a", TILTED, YEAR, None, "X"),
    ("allwise", f"allwise_oid=1 designation=a {PLAIN} ra_error=2 dec_error=2 radec_co_error={-3**0.5} w1mjd_mean=56000", "a", TILTED, YEAR, None, None),
    ("allwise", f"AllWISE=a {J2000} eeMaj=2 eeMin=1 eePA=100 ex=0 pmRA=5 pmDE=6", "a", (2, 1, 100), WISE_YEAR, None, "P"),
    ("allwise", f"AllWISE=a {J2000} eeMaj=2 eeMin=1 eePA=-10", "a", (2, 1, 100), WISE_YEAR, None, None),
    ("catwise", f"source_name=a {PLAIN} sigra=2 sigdec=2 sigradec={-3**0.5} MeanObsMJD=56000 PMRA=0.5 PMDec=1 ra_pm=1 dec_pm=2", "a", TILTED, YEAR, 500, None),
    ("catwise", "Name=a RAPMdeg=10 DEPMdeg=20 e_RAPMdeg=2 e_DEPMdeg=1 pmRA=0.5 pmDE=1", "a", (2, 1, 90), CATWISE_YEAR, 500, None),
    ("allwise", f"{PLAIN} sigra=2 sigdec=1 w1mpro=12 mjd=56000", 1, (2, 1, 90), YEAR, None, None),
    ("catwise", f"objID=b Name=a {ICRS} e_RA_ICRS=2 e_DE_ICRS=1 ePos=0 MJD=56000 RAPMdeg=1 DEPMdeg=2 pmRA=0.5 pmDE=1", "a", (2, 1, 90), YEAR, 500, None),
    ("erass1", f"IAUName=a {ICRS} posErr=2 MLFlux1=1e-13", "a", None, None, None, None),
    ("sdss", f"objid=7 {PLAIN} run=1 rerun=301 camcol=2 class=STAR plate=3 mjd=56000 fiberid=4", 7, None, None, None, "P"),
    ("panstarrs", f"objID=7 f_objID=0 {J2000} e_RAJ2000=2 e_DEJ2000=1 Epoch=56000", 7, (2, 1, 90), YEAR, None, None),
    ("4xmm", f"DETID=7 SRCID=8 {PLAIN} POSERR=2 SC_RA=1 SC_DEC=2 SC_POSERR=9 MJD_START=56000 EP_EXTENT=0", 7, (ROOT2, ROOT2, 0), YEAR, None, "P"),
    ("4xmm", "SRCID=8 SC_RA=10 SC_DEC=20 SC_POSERR=2 SC_EXTENT=6.5", 8, (ROOT2, ROOT2, 0), None, None, "X"),
    ("4xmm", f"Source=8 4XMM=a {ICRS} ePos=2", 8, (ROOT2, ROOT2, 0), None, None, None),
    ("erass1", f"IAUNAME=a DETUID=b {PLAIN} POS_ERR=2 MJD=56000 EXT=0", "a", None, YEAR, None, "P"),
    ("sdss", f"objID=7 {PLAIN} raErr=2 decErr=1 mjd=56000 type=3", 7, (2, 1, 90), YEAR, None, "X"),
    ("sdss", f"SDSS12=a objID=7 {ICRS} e_RA_ICRS=2 e_DE_ICRS=1 ObsDate=2005.5 class=6", 7, (2, 1, 90), 2005.5, None, "P"),
    ("sdss", f"sdssdr9_oid=1 obj_id=7 {PLAIN} ra_error=2 dec_error=1 objc_type=0", 7, (2, 1, 90), None, None, "0"),
    ("panstarrs", "objID=7 raStack=1 decStack=2 raMean=10 decMean=20 raMeanErr=2 decMeanErr=1 epochMean=56000 pmra=5 pmdec=6", 7, (2, 1, 90), YEAR, 5, None),
    ("panstarrs", f"objID=7 {J2000} e_RAJ2000=2 e_DEJ2000=1 Epoch=56000 Qual=52 gmag=1 ymag=1", 7, (2, 1, 90), YEAR, None, None),
    ("legacy", f"ls_id=7 objid=8 {PLAIN} ra_ivar={1800**2} dec_ivar={3600**2} type=PSF pmra=0 pmdec=0 ref_epoch=0", 7, (2, 1, 90), None, None, "P"),
    ("legacy", f"objid=8 {PLAIN} ra_ivar=0 dec_ivar=1 type=DEV", 1, (None, None, None), None, None, "X"),
    ("ucac4", f"UCAC4=a {J2000} e_RAJ2000=30 e_DEJ2000=70 ePos=9 EpRA=1990 EpDE=1976 pmRA=5 pmDE=6 e_pmRA=4 e_pmDE=10", "a", CARRIED, 2000, 5, None),
    ("ucac4", f"UCAC4=a {J2000} ePos=2000 pmRA=5 pmDE=6", "a", (ROOT2, ROOT2, 0), 2000, 5, None),
    ("ucac4", f"ucac4_identifier=a {PLAIN} ra_error_mean_epoch=30 dec_error_mean_epoch=70 mean_epoch_ra=1990 mean_epoch_dec=1976 pmra=5 pmde=6 pmra_error=4 pmde_error=10", "a", CARRIED, 2000, 5, None),
    ("ucac4", f"rnm=7 {NATIVE} sigra=-100 sigdc=-100 pmrac=50 pmdc=60", 7, None, 2000, 5, None),
    ("ppmxl", f"PPMXL=7 {J2000} e_RAJ2000=30 e_DEJ2000=70 epRA=1990 epDE=1976 pmRA=5 pmDE=6 e_pmRA=4 e_pmDE=10", 7, CARRIED, 2000, 5, None),
    ("ppmxl", f"ipix=7 {J2000} e_raepRA={30 / 3.6e6} e_deepDE={70 / 3.6e6} epRA=1990 epDE=1976 pmRA={5 / 3.6e6} pmDE=0 e_pmRA={4 / 3.6e6} e_pmDE={10 / 3.6e6}", 7, CARRIED, 2000, 5, None),
    ("ppmxl", f"ipix=7 {PLAIN} ra_error_epra=30 dec_error_epde=70 epra=1990 epde=1976 pmra=5 pmde=6 pmra_error=4 pmde_error=10", 7, CARRIED, 2000, 5, None),
    ("gsc23", f"gsc23_identifier=a {PLAIN} ra_error=0 dec_error=1 position_epoch=1990.5 classification=3", "a", (1, 1, 0), 1990.5, None, "X"),
    ("gsc23", f"GSC2.3=a {J2000} e_RAdeg=2 e_DEdeg=1 Epoch=1990.5 Class=0", "a", (2, 1, 90), 1990.5, None, "P"),
    ("urat1", f"URAT1=a {J2000} sigm=20 Epoch=2013.5 pmRA=5 pmDE=6 e_pm=1", "a", (0.02, 0.02, 0), 2013.5, 5, None),
    ("urat1", f"urat1_identifier=a {PLAIN} ra_error=2 dec_error=1 epoch=2013.5", "a", (2, 1, 90), 2013.5, None, None),
    ("urat1", f"{NATIVE} sigm=20 epoc=13500 pmr=50 pmd=60 pme=10", 1, (0.02, 0.02, 0), 2013.5, 5, None),
    ("fermi", f"Source_Name=a {J2000} Conf_68_SemiMajor=1 Conf_95_SemiMajor=0.02 Conf_95_SemiMinor=0.01 Conf_95_PosAng=-20 RA_Counterpart=11 DEC_Counterpart=21", "a", (72 / R95, 36 / R95, 160), None, None, None),
    ("fermi", f"Source_Name=a {J2000} Conf_95_SemiMajor=-inf Conf_95_SemiMinor=-inf Conf_95_PosAng=-inf", "a", (None, None, None), None, None, None),
    ("fermi", f"Source_Name=a {J2000} GLON=1 GLAT=2 Pos_err_68=0.01", "a", (36 / 1.5095922, 36 / 1.5095922, 0), None, None, None),
    ("rubin", f"objectId=7 coord_ra=10 coord_dec=20 coord_raErr={2 / 3600} coord_decErr={2 / 3600} coord_ra_dec_Cov={-3 / 3600**2} r_epoch=56000 refExtendedness=1.0", 7, TILTED, YEAR, None, "X"),
    ("rubin", f"diaSourceId=7 {PLAIN} raErr=2e-6 decErr=1e-6 midpointMjdTai=56000", 1, (0.0072, 0.0036, 90), YEAR, None, None),
    ("simbad", f"main_id=a {PLAIN} coo_err_maj=90 coo_err_min=50 coo_err_angle=10 pmra=5 pmdec=6", "a", (0.09, 0.05, 10), 2000, 5, None),
    ("simbad", "MAIN_ID=a RA_d=10 DEC_d=20 COO_ERR_MAJA_d=90 COO_ERR_MINA_d=50 COO_ERR_ANGLE_d=10", "a", (0.09, 0.05, 10), None, None, None),
    ("ned", f"prefname=a {PLAIN} uncmaja=2 uncmina=1 uncposa=10", 1, (2 / R95, 1 / R95, 10), None, None, None),
    ("sextractor", "NUMBER=7 X_WORLD=10 Y_WORLD=20 ERRA_WORLD=2e-4 ERRB_WORLD=1e-4 ERRTHETA_J2000=-10", 7, (0.72, 0.36, 170), None, None, None),
    ("sextractor", "NUMBER=7 ALPHA_J2000=10 DELTA_J2000=20 ERRA_WORLD=2e-4 ERRB_WORLD=1e-4 ERRTHETA_WORLD=10", 1, (0.72, 0.72, 0), None, None, None),
    ("sextractor", "ALPHA_J2000=10.001 DELTA_J2000=20.001 ALPHAWIN_J2000=10 DELTAWIN_J2000=20 ERRAWIN_WORLD=2e-4", 1, (0.72, 0.72, 0), None, None, None),
    ("pybdsf", f"Source_id=7 Isl_id=1 {PLAIN} E_RA=3e-4 E_DEC=1e-4", 7, (1.08, 0.36, 90), None, None, None),
    ("selavy", "component_id=a ra_deg_cont[deg]=10 dec_deg_cont[deg]=20 ra_err=2 dec_err=1", "a", (2, 1, 90), None, None, None),
    ("selavy", "component_id=a ra_deg_cont=10 dec_deg_cont=20 ra_err=0 dec_err=0", 1, (None, None, None), None, None, None),
    ("aegean", f"island=1 {PLAIN} err_ra=3e-4 err_dec=1e-4 uuid=a", 1, (1.08, 0.36, 90), None, None, None),
    ("aegean", f"island=1 {PLAIN} err_ra=-1 err_dec=-1 uuid=a", 1, (None, None, None), None, None, None),
    ("wavdetect", f"{PLAIN} RA_ERR=3e-4 DEC_ERR=1e-4 NET_COUNTS=9 PSFRATIO=1 COMPONENT=7", 1, (1.08 * 0.9396926, 0.36, 90), None, None, None),
    ("emldetect", f"ML_ID_SRC=7 {PLAIN} RADEC_ERR=2", 1, (ROOT2, ROOT2, 0), None, None, None),
    ("emldetect", "Name=a RA_CORR=10 DEC_CORR=20 RADEC_ERR_CORR=2 ID_SRC=7", "a", (ROOT2, ROOT2, 0), None, None, None),
    ("tycho2", f"tyc1=3 {PLAIN} pm_ra=0.005 pm_dec=0.006 sigma_pm_ra=0.001 sigma_pm_dec=0.001 epoch_ra=1991.7 epoch_dec=1991.6", 1, None, 1991.7, 5, None),
]  # fmt: skip


def as_csv(row):
    names, values = zip(*(cell.split("=") for cell in row.split()), strict=True)
    return f"{','.join(names)}\n{','.join(values)}\n"


@pytest.mark.parametrize(("preset", "row", "source_id", "ellipse", "epoch", "pmra", "kind"), CASES)
def test_a_survey_is_recognised_and_read(read_csv, preset, row, source_id, ellipse, epoch, pmra, kind):
    result = read_csv(as_csv(row))
    (stored,) = result.table.to_pylist()
    assert result.reading.mapping["preset"].split()[0] == preset
    assert (stored["source_id"], stored.get("source_type")) == (source_id, kind)
    assert (stored["ra_deg"], stored["dec_deg"], stored.get("pmra_masyr")) == approx((10, 20, pmra))
    assert stored.get("epoch_jyear") == approx(epoch, abs=1e-9)
    assert (result.ellipse() if "err_major_arcsec" in stored else None) == approx(ellipse)


def test_a_tools_own_id_is_suggested_and_taken_if_the_preset_is_named(read_csv):
    text = "ML_ID_SRC,ID_BAND,RA,DEC,RADEC_ERR\n7,0,1,2,3\n8,0,2,3,4"
    assert "--id ML_ID_SRC" in read_csv(text).notes and not read_csv(text).warnings
    assert read_csv(text, preset="emldetect")["source_id"] == [7, 8]
    assert "a row for each instrument and band" in read_csv(text + "\n8,1,2,3,4").warnings


def test_sextractors_world_frame_is_noted_and_an_old_versions_unit_is_mended(read):
    columns = {"X_WORLD": 1.0, "Y_WORLD": 2.0, "ERRA_WORLD": 1e-3}
    result = read(columns, units={"ERRA_WORLD": "pixel"})
    assert result.ellipse()[0] == approx(3.6) and "world frame is taken as ICRS" in result.notes


def test_a_later_preset_keeps_the_columns_that_it_reads_and_yields_to_an_earlier_one(read):
    simbad = {"coo_err_maj": 70.0, "coo_err_min": 60.0, "coo_err_angle": 5}
    assert read({"ra": 1, "dec": 2} | simbad).names[-3:] == list(simbad)
    assert read(GAIA | simbad).ellipse() == approx((0.002, 0.001, 90))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name = ", "Invalid value"),
        ('name = "a"\ntitle = "b"', "lacks the key 'layouts'"),
        ('name = "a"\ntitle = "b"\nlayouts = []', "at least one"),
        ('START position = ["x"]', "'position' must be a list of two"),
        ('START position = ["x", "y"]\nids = "n"', "has no key 'ids'; it takes position, id"),
        ('START position = ["x", "y"]\nerrors = [{form = "box", columns = ["e"]}]', "'form' must be one of circle"),
        ('START position = ["x", "y"]\nerrors = [{form = "radec", columns = ["e"]}]', "take 2 or 3 columns"),
        ('START position = ["x", "y"]\nerrors = [{form = "circle", columns = ["e"], level = "0.9"}]', "a percentage"),
        (None, "cannot be read: No such file"),
    ],
)
def test_a_faulty_preset_file_is_refused_in_words(read, tmp_path, text, message):
    if text:
        (tmp_path / "own.toml").write_text(text.replace("START ", 'name = "a"\ntitle = "b"\n[[layouts]]\n'))
    with pytest.raises(InputError, match=f"own.toml.*{message}"):
        read({"x": 1, "y": 2}, preset=tmp_path / "own.toml")


def test_a_name_and_an_error_do_not_make_a_file_xmms(read_csv):
    result = read_csv(as_csv(f"IAUNAME=a {PLAIN} POSERR=2"))
    assert "err_major_arcsec" not in result.names and "POSERR is unsure" in result.warnings


def test_every_preset_has_a_case():
    assert {case[0] for case in CASES} == {preset.name for preset in PRESETS}


CSC = {"ra": 1, "dec": 2, "err_ellipse_r0": 2.0, "err_ellipse_r1": 1.0, "err_ellipse_ang": 0}
GAIA = {"source_id": 1, "ra": 1, "dec": 2, "ra_error": 2.0, "dec_error": 1.0, "ref_epoch": 2016}


def test_the_mapping_gives_the_level_and_the_unit(read):
    assert "in arcsec" in read(CSC).reading.mapping["errors"] and "level 95%" in read(CSC).reading.mapping["errors"]
    assert "in mas; level 1 sigma" in read(GAIA).reading.mapping["errors"]


def test_options_and_declared_units_beat_the_preset(read):
    assert read(CSC, err_level="1sigma").ellipse() == (2, 1, 0)
    assert read(GAIA, units={"ra_error": "arcsec", "dec_error": "arcsec"}).ellipse() == (2, 1, 90)
    overridden = read(GAIA, err=0.1, epoch=2000)
    assert overridden.ellipse() == (0.1, 0.1, 0) and overridden.names[-3:] == ["ra_error", "dec_error", "ref_epoch"]
    assert "err_major_arcsec" not in read(CSC, preset="none").names + read(CSC, err="none").names


def test_a_surveys_columns_named_by_an_option_bring_a_warning(read):
    result = read(CSC, err="err_ellipse_r0")
    assert result.ellipse()[0] == 2 and "--err-level 95" in result.warnings
    assert not read(CSC, err="err_ellipse_r0", err_level="95").warnings
    assert "--err-unit mas" in read(GAIA, err_radec="ra_error,dec_error").warnings


def test_a_named_preset(read):
    columns = {"x": 1, "y": 2, "ra_error": 2.0, "dec_error": 1.0}
    assert read(columns, preset="Gaia DR3", ra="x", dec="y").ellipse() == approx((0.002, 0.001, 90))
    with pytest.raises(UsageError, match="csc, gaia"):
        read(columns, preset="hipparcos")


def test_erass_errors_wait_for_a_level(read):
    columns = {"DETUID": "a", "RA": 1, "DEC": 2, "POS_ERR": 2.0}
    assert "--err-level radial" in read(columns).warnings
    assert read(columns, err_level="radial").ellipse()[0] == approx(ROOT2)


def test_missing_values_become_null_and_are_counted(read):
    columns = {"raMean": [1, 1, -999], "decMean": [2, 2, -999], "epochMean": [-999, 56000, 56000]}
    result = read(columns | {"raMeanErr": [-999, 1, 1], "decMeanErr": [-999, 1, 1]})
    assert result["err_major_arcsec"] == [None, 1] and result["epoch_jyear"] == approx([None, YEAR])
    assert "raMeanErr is -999, the survey's missing value, in 1 row" in result.notes
    assert result.faults == [(3, "raMean")]


def test_a_join_of_surveys_is_read_as_neither(read):
    result = read(CSC | GAIA)
    assert "err_major_arcsec" not in result.names and "--preset csc or --preset gaia" in result.warnings


def test_allwises_errors_in_a_join_at_the_gaia_archive_are_not_read_as_mas(read):
    columns = {"source_id": 1, "ra": 1, "dec": 2, "ra_error": 2.0, "dec_error": 1.0, "radec_co_error": 0.0}
    assert read(columns).ellipse() == (2, 1, 90)
    with_gaias = read(columns | {"parallax": 1.0})
    assert "err_major_arcsec" not in with_gaias.names and "--preset gaia or --preset allwise" in with_gaias.warnings


def test_errors_and_epochs_of_another_position_are_not_used(read):
    result = read(GAIA | {"ra_x": 3, "dec_x": 4}, ra="ra_x", dec="dec_x")
    assert not {"err_major_arcsec", "epoch_jyear"} & set(result.names) and "Gaia's is ra, dec" in result.warnings


def test_errors_at_a_mean_epoch_are_not_taken_for_the_positions(read):
    columns = {"UCAC4": "a", "RAJ2000": 1, "DEJ2000": 2, "e_RAJ2000": 3, "e_DEJ2000": 3, "f.mag": 9}
    assert "err_major_arcsec" not in read(columns, units={"e_RAJ2000": "mas", "e_DEJ2000": "mas"}).names
    assert "too small" in read(columns | {"EpRA": 1990, "EpDE": 1990}).warnings


def test_allwise_angles_that_could_be_either_bring_a_warning(read):
    columns = {name: np.ones(3) for name in ("AllWISE", "RAJ2000", "DEJ2000", "eeMin")} | {"eeMaj": [2, 2, 2]}
    assert "could be either" in read(columns | {"eePA": [10, 20, 30]}).warnings
    assert read(columns | {"eePA": [10, 20, -30]})["err_pa_deg"] == [80, 70, 120]


def test_an_impossible_co_sigma_is_refused(read):
    result = read({"ra": 1, "dec": 2, "sigra": 1, "sigdec": 1, "sigradec": -1})
    assert result.faults == [(1, "sigradec")] and "--err-radec sigra,sigdec" in result.bad[0].remedy
