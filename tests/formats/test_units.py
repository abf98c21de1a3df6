import subprocess
import sys

import pytest
from astropy import units as u
from hypothesis import given, settings
from hypothesis import strategies as st

from xmatch_db.formats.units import parse_unit, tidy_unit

SPELLINGS = {
    u.deg: ["deg", " Degrees ", "DEG", "°", '"d:m:s"', "[deg]", "(deg)"],
    u.hourangle: ["h:m:s", '"h:m:s"', "hms", "hourangle"],
    u.hour: ["h", "hours"],
    u.rad: ["radians"],
    u.arcmin: ["'", "arcminutes"],
    u.arcsec: ["arcsecs", '"', "''", "ARCSEC", "[arcsec]"],
    u.mas: ["mas", "milliarcseconds"],
    u.uas: ["µas"],
    u.mas / u.yr: ["mas/yr", "mas / yr", "mas.yr**-1", "mas yr-1", "mas.yr-1", "mas yr^-1", "MAS/YEAR", "mas/a"],
    u.arcsec / u.yr: ['"/yr', "arcsec per year", "asec/yr", "arcsec yr^{-1}", "asecpyr"],
    u.mag: ["mag", "Magnitudes"],
    u.H: ["H"],
    u.mJy: ["mJy"],
    u.MJy: ["MJy"],
    u.deg**-2: ["1/deg^2", "deg-2"],
    u.erg / u.s / u.cm**2: ["erg/s/cm2", "erg.s**-1.cm**-2", "erg s-1 cm-2", "erg/s/cm^2"],
    u.Unit(0.1 * u.arcsec): ["0.1arcsec"],
    u.Unit(1e-17 * u.W / u.m**2): ["10-17W/m2"],
    u.dex(u.yr): ["[yr]"],
}


@pytest.mark.parametrize(("text", "unit"), [(text, unit) for unit, texts in SPELLINGS.items() for text in texts])
def test_spellings(text, unit):
    assert parse_unit(text) == unit
    assert tidy_unit(text) == unit.to_string()


@pytest.mark.parametrize("text", ["", "  ", "---", "None"])
def test_no_unit(text):
    assert parse_unit(text) is None
    assert tidy_unit(text) == ""


@pytest.mark.parametrize("text", ["furlongs", "Y:M:D", "m/0", "((", "m**"])
def test_unknown_text_is_kept(text):
    assert parse_unit(text) is None
    assert tidy_unit(f" {text} ") == text


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.sampled_from([*"()[]/.*^-+019 '\"%", "m", "mag", "deg", "yr", "log", "dex", "e9"]), max_size=7))
def test_no_text_raises(parts):
    text = "".join(parts)
    if parse_unit(text) is None:
        assert tidy_unit(text) in ("", text.strip())


def test_common_units_do_not_import_astropy():
    code = """
import sys
from xmatch_db.formats.units import tidy_unit
print([tidy_unit(text) for text in ("deg", "arcsec", "mas", "mas/yr", "mag", "")], "astropy" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed == "['deg', 'arcsec', 'mas', 'mas / yr', 'mag', ''] False\n"
