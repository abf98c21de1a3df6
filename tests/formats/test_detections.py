import numpy as np
import pytest
from astropy.table import Table
from pytest import approx

from xmatch_db import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.detections.files import read_detections
from xmatch_db.formats.detections.options import MergeOptions

NAN = float("nan")
PLACE = "ra,dec,err_ellipse_r0"


@pytest.fixture
def read(tmp_path):
    def run(*texts, **options):
        paths = [tmp_path / f"{name}.csv" for name in "ab"[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text.replace(" | ", "\n") + "\n", "utf-8")
        run.notes = Notes()
        rows = read_detections(paths, MergeOptions(**options), run.notes)
        return {
            name: (np.strings.decode(values) if values.dtype.kind == "S" else values).tolist()
            for name, values in rows.items()
        }

    return run


def test_ellipses_stay_at_95_percent_with_the_longer_axis_first(read):
    assert read(f"obi,source_id,{PLACE},err_ellipse_r1,err_ellipse_ang | 1,007,-10,-00 30 00,0.71,2.3,120") == {
        "obi": ["1"],
        "source_id": ["007"],
        "ra_deg": [350],
        "dec_deg": [-0.5],
        "err_ellipse_r0": [2.3],
        "err_ellipse_r1": [0.71],
        "err_ellipse_ang": [30],
    }


def test_an_error_named_by_an_option_is_one_sigma(read):
    assert read("obi,ra,dec,e | 1,1,1,2", err="e")["err_ellipse_r1"] == approx([4.8955], abs=1e-4)
    assert read("obi,ra,dec,e | 1,1,1,2", err="e", err_level="95")["err_ellipse_r1"] == [2]


def test_obis(read):
    both = f"obsid,obi,region_id,{PLACE} | 8941,1,67.0,1,1,1 | 12219.0,1,67,2,1,1"
    assert read(both)["obi"] == read(both, obi="obi")["obi"] == ["8941.1", "12219.1"]
    assert read(both)["source_id"] == ["67", "67"]
    assert read(f"obi,{PLACE} | 8941.1,1,1,1 | 8941.10,2,1,1 | 8941.0,3,1,1")["obi"] == ["8941.1", "8941.10", "8941.0"]
    assert read(f"obi,{PLACE} | e\u0301 1,1,1,1 | \xe9\xa01,2,1,1")["obi"] == ["é 1"] * 2
    assert read(f"Visit,{PLACE} | x,1,1,1", obi="visit")["obi"] == ["x"]
    assert read(f"visit,{PLACE} | x,1,1,1", obi="visits")["obi"] == ["visits"]
    assert "Did you mean visit?" in read.notes.warnings[0]
    with pytest.raises(InputError, match="obsid has several values"):
        read(both, obi="obs_id")
    with pytest.raises(InputError, match="no column obi or obsid"):
        read(f"{PLACE} | 1,1,1")
    with pytest.raises(UsageError, match="--obi takes"):
        read(f"{PLACE} | 1,1,1", obi=" ")


def test_rows_without_ids_are_numbered_by_position_within_their_obi(read):
    assert read(f"obi,{PLACE} | 1,3,0,1 | 2,9,0,1", f"obi,{PLACE} | 1,2,0,1")["source_id"] == ["2", "1", "1"]


def test_a_repeated_row_is_read_once_and_a_repeated_id_is_refused(read):
    first = f"obi,source_id,{PLACE} | 1,a,1,1,1 | 2,a,1,1,1"
    assert read(first, first)["obi"] == ["1", "2"]
    with pytest.raises(InputError, match=r"b\.csv, row 1: the id 'a' is taken in ObI 2 by .*a\.csv, row 2"):
        read(first, f"obi,source_id,{PLACE} | 2,a,1,1,2")


@pytest.mark.parametrize("suffix", ["", ".1"])
def test_a_csc_2_download_gives_its_per_observation_columns(read, suffix):
    flux = "flux_aper90_b{0},flux_aper90_lolim_b{0},flux_aper90_hilim_b{0}"
    rows = read(
        f"{PLACE},conf_flag,var_flag,{flux.format('')},obsid,obi,conf_code,extent_code,var_code,{flux.format(suffix)}"
        " | 1,1,1,TRUE,TRUE,9,8,10,5,1,7,0,0,4,3,6 | 2,1,1,TRUE,TRUE,9,8,10,5,1,15,256,16,0,,3"
    )
    assert (rows["flux_aper90_b"], rows["flux_aper90_err_b"]) == ([4, 0], [1.5, 1.5])
    assert rows["conf_flag"] == rows["extent_flag"] == rows["var_flag"] == [0, 1]


def test_fits_sizes_and_flags(read):
    rows = read(
        f"obi,{PLACE},powlaw_gamma,powlaw_gamma_lolim,powlaw_gamma_hilim,major_axis_b,major_axis_lolim_b,"
        "major_axis_hilim_b,pos_angle_b,pos_angle_lolim_b,pos_angle_hilim_b,conf_flag,instrument,grating"
        " | 1,1,1,1,2,1.5,2.7,3,2,5,178,170,6,2,acis,hetg | 1,2,1,1,2,,3,1,0,4,,,,4,HRC,NONE | 1,3,1,1,,,,,,4,,,,yes,,"
    )
    expected = {
        "alpha": [2, 2, NAN],
        "alpha_err": [0.6, NAN, NAN],
        "major_axis_b": [3, NAN, NAN],
        "major_axis_err_b": [1.5, NAN, NAN],
        "major_axis_hilim_b": [NAN, 4, 4],
        "pos_angle_err_b": [8, NAN, NAN],
        "conf_flag": [1, 0, 1],
    }
    for name, values in expected.items():
        assert rows[name] == approx(values, nan_ok=True), name
    assert (rows["instrument"], rows["grating"]) == (["ACIS", "HRC", ""], ["HETG", "", ""])


def test_declared_units_are_converted():
    units = {"err_ellipse_r0": "mas", "livetime": "ks", "theta": "deg", "flux_aper_b": "W / m2", "kt": "m"}
    table = Table({"obi": [1], "ra": [1], "dec": [1]} | {name: [2.0] for name in units}, units=units)
    rows = read_detections([table], MergeOptions(), notes := Notes())
    assert np.concatenate([rows[name] for name in units]) == approx([0.002, 2000, 120, 2000, 2])
    assert notes.warnings == ["the table: kt is in 'm', but is read as keV."]


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [
        ("obi", "", "has no ObI"),
        ("source_id", "", "has no id"),
        ("source_id", "1.23457E+11", "has lost digits"),
        ("ra", "", "has no position"),
        ("dec", "91", "declination"),
        ("err_ellipse_r0", "", "is empty"),
        ("err_ellipse_r0", "0", "error of zero"),
        ("err_ellipse_r0", "4000", "more than a degree"),
        ("err_ellipse_r1", "-1", "negative"),
        ("err_ellipse_r1", "1e-9", "too thin"),
        ("err_ellipse_ang", "", "is empty"),
        ("flux_aper_b", "bright", "not a finite number"),
        ("flux_aper_b", "1e300", "not a possible"),
        ("flux_aper_b", "-999", "marker of a missing value"),
        ("flux_aper_lolim_b", "-99.9", "marker of a missing value"),
        ("flux_aper_err_b", "-99", "must be 0 or more"),
        ("flux_aper_hilim_b", "0.5", "below the lower limit"),
        ("ks_prob_b", "1.5", "from 0 to 1"),
        ("var_index_b", "2.5", "whole number"),
        ("qa_fail", "perhaps", "not true, false"),
        ("grating", "prism", "not NONE, HETG or LETG"),
    ],
)
def test_a_bad_cell_is_named(read, column, value, reason):
    good = dict.fromkeys(("obi", "source_id", "ra", "dec", "err_ellipse_r1", "err_ellipse_ang", "qa_fail"), "1")
    good |= dict.fromkeys(("flux_aper_b", "flux_aper_err_b", "flux_aper_lolim_b", "ks_prob_b", "var_index_b"), "1")
    good |= {"err_ellipse_r0": "2", "flux_aper_hilim_b": "2", "grating": "NONE"}
    lines = [good, good.values(), (good | {"source_id": "2", column: value}).values()]
    with pytest.raises(InputError, match=rf"a\.csv, row 2, column {column}: .*{reason}.* Nothing was merged\."):
        read(" | ".join(map(",".join, lines)))


def test_a_file_without_errors_is_refused(read):
    with pytest.raises(InputError, match=r"no position errors.*--err"):
        read("obi,ra,dec | 1,1,1")


def test_semicolons_and_decimal_commas_give_the_same(read):
    plain = f"obi,{PLACE},flux_aper_b,qa_fail | 8941.1,1.5,1.5,0.5,1.5e-15,0 | 8941.2,2.5,1.5,0.5,2.5e-15,1"
    assert read(plain.replace(",", ";").replace(".", ",")) == read(plain)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("obi,ra,dec,e | 1,1,1,-1", "cannot be negative"),
        ("obi,ra,dec,e | 1,1,1,0", "an error of zero"),
        ("obi,ra,dec,e,equinox | 1,1,1,1,1950", "may not be J2000"),
        ("obi,ra,dec,e | ,deg,mag,arcsec | 1,1,1,1", "which is not an angle"),
        ("obi,ra,dec,e | " + " | ".join(f"1,{n * 2.3},{n * 9 - 45},1" for n in range(11)), "runs only to 24"),
    ],
)
def test_advice_names_no_option_that_only_ingest_has(read, text, cause):
    try:
        read(text, err="e")
        (message,) = read.notes.warnings
    except InputError as error:
        message = str(error)
    assert cause in message and "--" not in message and "correct" in message.lower()
