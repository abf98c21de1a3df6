"""Angles written in sixtieths."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.interpretation.values import blank_to_null, plain_signs, to_floats, to_mask, to_text
from xmatch_db.science.arrays import Floats, Mask

_FIELD = r"\d+(?:\.\d*)?"
_ANGLE = (
    rf"(?i)^(?P<sign>[+-]?)\s*(?P<whole>{_FIELD})(?:\s*(?:(?P<hours>hr?|ʰ)|(?P<degrees>d|deg|°|º)|:)\s*|\s+)"
    rf"(?:(?P<minutes>{_FIELD})(?:(?:\s*[:m'′’ᵐ]\s*|\s+)(?:(?P<seconds>{_FIELD})\s*(?:[s\"″”ˢ]|''|′′|’’)?)?)?)?$"
)
_SPLITS = (
    r"^(?P<ra>.*?[^\seE,;])\s*[,;]?\s*(?P<dec>[+-].+)$",
    r"^(?P<ra>[^,;]+?)\s*[,;]\s*(?P<dec>[^,;]+)$",
    *(rf"^(?P<ra>\S+(?:\s+\S+){{{more}}})\s+(?P<dec>\S+(?:\s+\S+){{{more}}})$" for more in range(3)),
)
_USUAL_ANGLE = r"^[+-]?\d+[ :]\d+[ :]\d+(\.\d+)?$"


class Sexagesimal(NamedTuple):
    """Parsed angles, and which of them say that they are hours (`12h30m`) or degrees (`12°30′`)."""

    values: Floats  # in the unit of the first field; NaN where the text is no such angle
    marked_hours: Mask
    marked_degrees: Mask


def parse_sexagesimal(array: pa.Array) -> Sexagesimal:
    """Read `12 30 45.6`, `-00:30:00`, `12h30m45s.6`, `+10°05′57″`, `12 30.76` and the like."""
    text = plain_signs(to_text(array))
    if pc.match_substring_regex(text, _USUAL_ANGLE).true_count == len(text):
        return _parse_usual(text)
    text = pc.replace_substring(text, ",", ".")
    text = pc.replace_substring_regex(
        pc.replace_substring(text, "\u00a0", " "), r"""(\d)(?:[s"″]\.|\.[s"″])(\d)""", r"\1.\2"
    )
    parts = pc.extract_regex(text, _ANGLE)
    sign, whole, hours, degrees, minutes, seconds = (blank_to_null(part) for part in parts.flatten())
    size = from_sixtieths(to_floats(whole), to_floats(minutes), to_floats(seconds))
    # The sign comes from the text, since -00 is a number without one.
    return Sexagesimal(
        np.where(to_mask(pc.equal(sign, "-")), -size, size), to_mask(hours.is_valid()), to_mask(degrees.is_valid())
    )


def split_position(array: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The RA and the Dec, as text, of positions that are written in one cell. Null where a cell cannot be split.

    The two are parted by Dec's sign, or by a comma, or else at the middle one of their spaces.
    """
    text = pc.replace_substring_regex(plain_signs(to_text(array)), r"^[(\[]\s*|\s*[)\]]$", "")
    ra = dec = pa.nulls(len(text), pa.string())
    for pattern in _SPLITS:
        first, second = pc.extract_regex(text, pattern).flatten()
        ra, dec = pc.coalesce(ra, first), pc.coalesce(dec, second)
    return ra, dec


def _parse_usual(text: pa.Array) -> Sexagesimal:
    """Parse angles of three plain fields, as archives write them. Splitting is several times faster than capturing."""
    fields = pc.split_pattern(pc.replace_substring(text, ":", " "), " ").flatten()
    whole, minutes, seconds = to_floats(fields).reshape(-1, 3).T
    unmarked = np.zeros(len(text), bool)
    return Sexagesimal(np.copysign(from_sixtieths(abs(whole), minutes, seconds), whole), unmarked, unmarked)


def from_sixtieths(whole: Floats, minutes: Floats, seconds: Floats) -> Floats:
    """The angle's size, or NaN if its fields do not fit together. Later fields may be missing."""
    # An absurd field stays absurd, but cannot overflow.
    whole, minutes, seconds = (np.clip(field, -1e6, 1e6) for field in (whole, minutes, seconds))
    has_minutes, has_seconds = ~np.isnan(minutes), ~np.isnan(seconds)
    # Rounding for print can leave 60.0 in the last field.
    wrong = (minutes < 0) | (minutes > 60) | (seconds < 0) | (seconds > 60) | (has_minutes & (whole % 1 != 0))
    wrong |= has_seconds & ((minutes % 1 != 0) | (minutes == 60))
    return np.where(wrong, np.nan, whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600)
