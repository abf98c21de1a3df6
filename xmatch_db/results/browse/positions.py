"""Positions as people type them into a search box."""

import re

import numpy as np
import pyarrow as pa

from xmatch_db.core.errors import UsageError
from xmatch_db.formats.interpretation.sexagesimal import parse_sexagesimal

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_SECONDS = r"([0-9]{2}(?:\.[0-9]+)?)"
_IAU_NAME = rf"(?:^|J)\s*([0-9]{{2}})([0-9]{{2}}){_SECONDS}([+-][0-9]{{2}})([0-9]{{2}}){_SECONDS}[A-Za-z]*$"


def _tidy(text: str) -> str:
    return " ".join(re.sub("[−–]", "-", text).split())


def typed_position(text: str) -> tuple[float, float] | None:
    """RA and Dec in degrees, or None. Two numbers are degrees, and a sexagesimal RA is in hours unless marked."""
    text = _tidy(text)
    if degrees := re.fullmatch(rf"(\+?{_NUMBER})[°d]?[ ,;]+([+-]?{_NUMBER})[°d]?", text):
        return _on_the_sky(float(degrees[1]), float(degrees[2]), text)
    words = text.replace(", ", " ").split(" ")
    signed = re.fullmatch(r"([^+-]+?)[ ,;]*([+-][^+-]+)", text)
    ra, dec = signed.groups() if signed else (" ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :]))
    return _sexagesimal(ra, dec, text)


def position_in_name(text: str) -> tuple[float, float] | None:
    """The position that a name such as 2CXO J033226.9-274105 spells."""
    found = re.search(_IAU_NAME, _tidy(text))
    return _sexagesimal(":".join(found.groups()[:3]), ":".join(found.groups()[3:]), text) if found else None


def _sexagesimal(ra: str, dec: str, text: str) -> tuple[float, float] | None:
    angles = parse_sexagesimal(pa.array([ra, dec]))
    if np.isnan(angles.values).any():
        return None
    return _on_the_sky(float(angles.values[0]) * (1 if angles.marked_degrees[0] else 15), float(angles.values[1]), text)


def _on_the_sky(ra_deg: float, dec_deg: float, text: str) -> tuple[float, float]:
    if not (0 <= ra_deg <= 360 and -90 <= dec_deg <= 90):
        raise UsageError(
            f"{text} is not on the sky: RA runs from 0 to 360 degrees or 24 hours, and Dec from -90 to 90."
        )
    return ra_deg, dec_deg
