"""Units as archives and people spell them."""

import re
import warnings
from functools import lru_cache
from typing import Any

_ANGLES = {
    "deg": ("degree", "degrees", "degs", "decimal degrees", "°", "d:m:s", "dms", "dd:mm:ss", "deg:min:sec"),
    "hourangle": ("hour angle", "hourangles", "h:m:s", "hms", "hh:mm:ss"),
    "rad": ("radian", "radians"),
    "arcmin": ("arcmins", "arcminute", "arcminutes", "arc min", "arc minutes", "amin", "'", "′"),
    "arcsec": ("arcsecs", "arcsecond", "arcseconds", "arc sec", "arc seconds", "asec", "arcs", '"', "''", "″"),
    "mas": ("milliarcsec", "milliarcsecs", "milliarcsecond", "milliarcseconds", "marcsec", "milli-arcsec"),
    "uas": ("microarcsec", "microarcsecond", "microarcseconds", "µas", "μas"),
}
_YEARS = ("yr", "year", "years", "yrs", "julian year", "julian years")
_OTHERS = {
    "": ("-", "--", "---", "none", "n/a", "unitless", "dimensionless"),
    "mag": ("mags", "magnitude", "magnitudes"),
    "yr": _YEARS,
    "d": ("day", "days"),
    "h": ("hr", "hrs", "hour", "hours"),
    "s": ("sec", "secs", "second", "seconds"),
    "pix": ("pixel", "pixels"),
    "ct": ("count", "counts", "cts"),
}
_ANGLE_WORDS = {word: unit for unit, words in _ANGLES.items() for word in (unit, *words)}
# A unit of one letter is left to astropy, since its case matters: H is the henry, and S the siemens.
_WORDS = _ANGLE_WORDS | {word: unit for unit, words in _OTHERS.items() for word in words} | {"mag": "mag"}
_YEAR = "(?:{})".format("|".join((*_YEARS, "a", "y")))
_PER_YEAR = re.compile(rf"(.+?) ?(?:(?:/|per|p) ?{_YEAR}|[ .*] ?{_YEAR}(?:\*\*|\^)?[({{]?-1[)}}]?)")
_WRAPPED = re.compile(r"""\[(.+)\]|\((.+)\)|"(.+)"|'(.+)'""")


def _everyday(text: str) -> str | None:
    """Astropy's spelling of a common unit, found without importing astropy."""
    if text in ("", "d", "h", "s"):
        return text
    word = " ".join(text.lower().split())
    if word in _WORDS:
        return _WORDS[word]
    if (rate := _PER_YEAR.fullmatch(word)) and rate[1] in _ANGLE_WORDS:
        return f"{_ANGLE_WORDS[rate[1]]} / yr"
    if wrapped := _WRAPPED.fullmatch(text):
        inner = _everyday(wrapped[wrapped.lastindex or 0].strip())
        # To the CDS, [yr] is the logarithm of an age. Round an angle or a magnitude, brackets are only punctuation.
        if not text.startswith("[") or (inner and inner.split()[0] in (*_ANGLES, "mag")):
            return inner
    return None


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Any | None:
    """The astropy unit that the text names, or None if it is blank or names none."""
    from astropy import units

    everyday = _everyday(text.strip())
    spelling = text.strip() if everyday is None else everyday
    if not spelling:
        return None
    for standard in ("generic", "cds", "fits", "ogip", "vounit"):
        with warnings.catch_warnings():
            # VOUnit makes a new unit of any word, and only warns of it.
            warnings.simplefilter("error" if standard == "vounit" else "ignore")
            try:
                return units.Unit(spelling, format=standard)
            except (ValueError, TypeError, ArithmeticError, units.UnitsError, Warning):
                continue
    return None


def tidy_unit(text: str) -> str:
    """Astropy's spelling of a unit: `milliarcsec/year` gives `mas / yr`. Text that names no unit is kept."""
    everyday = _everyday(text.strip())
    if everyday is not None:
        return everyday
    unit = parse_unit(text)
    return text.strip() if unit is None else unit.to_string()
