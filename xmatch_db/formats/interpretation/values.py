"""Numbers and text from a column of any type."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.readers.cells import NUMBER_NULLS
from xmatch_db.science.arrays import Floats, Mask

_NULL_WORDS = rf"(?i)^([-–—.?*]*|{'|'.join(map(re.escape, NUMBER_NULLS))})$"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?$"
_PROBE_ROWS = 32
_THOUSANDS_OR_DECIMAL = r"^\s*[-+−]?[1-9]\d{0,2}%s\d{3}\s*$"
_NO_TEXT = pa.scalar(None, pa.string())


class Numbers(NamedTuple):
    """A column as floats, and which of its cells hold something that could not be read as a number."""

    values: Floats  # NaN where missing or unreadable
    unreadable: Mask


def to_numbers(array: pa.Array, *, decimal_comma: bool = False) -> Numbers:
    """A numeric or text column as finite floats. Blanks, dashes and words such as `null` are missing."""
    if pa.types.is_boolean(array.type):
        return Numbers(np.full(len(array), np.nan), to_mask(array.is_valid()))
    try:
        to_floats(array[:_PROBE_ROWS])  # Arrow is slow to fail on a whole column
        values, unreadable = to_floats(array), np.zeros(len(array), bool)
    except pa.ArrowInvalid:
        text = plain_signs(_without_null_words(to_text(array)))
        if decimal_comma:
            text = pc.replace_substring(text, ",", ".")
        readable = pc.match_substring_regex(text, _NUMBER)
        values = to_floats(pc.replace_substring_regex(pc.if_else(readable, text, _NO_TEXT), "[dD]", "e"))
        unreadable = to_mask(pc.invert(readable))
    wrong = np.isinf(values)
    if decimal_comma:
        wrong |= has_two_readings(array, decimal_comma=True)
    return Numbers(np.where(wrong, np.nan, values), unreadable | wrong)


def is_infinite(array: pa.Array) -> Mask:
    """Which cells hold an infinity of either sign, as a number or as text."""
    return to_mask(pc.match_substring_regex(plain_signs(to_text(array)), r"(?i)^[-+]?inf(inity)?$"))


def has_two_readings(array: pa.Array, *, decimal_comma: bool) -> Mask:
    """Which cells have a mark that may separate either decimals or thousands.

    `1.234` among decimal commas, or `1,234` among decimal points, may be a fraction or a thousand times as much.
    """
    if not pa.types.is_string(array.type):
        return np.zeros(len(array), bool)
    return to_mask(pc.match_substring_regex(array, _THOUSANDS_OR_DECIMAL % (r"\." if decimal_comma else ",")))


def to_floats(array: pa.Array) -> Floats:
    """An Arrow array as NumPy doubles, with NaN for null. Text that is no number raises `ArrowInvalid`."""
    return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def to_mask(array: pa.Array) -> Mask:
    """Arrow booleans as a NumPy mask, in which null is false."""
    return array.fill_null(False).to_numpy(zero_copy_only=False)


def to_text(array: pa.Array) -> pa.Array:
    """Any column as trimmed text that PostgreSQL can hold. A blank is null."""
    return blank_to_null(pc.utf8_trim_whitespace(without_nul(array.cast(pa.string()))))


def blank_to_null(text: pa.Array) -> pa.Array:
    """The text, with null in place of each empty string."""
    return _null_where(text, pc.equal(text, ""))


def _null_where(text: pa.Array, condition: pa.Array) -> pa.Array:
    return pc.if_else(condition, _NO_TEXT, text) if pc.any(condition).as_py() else text


def _without_null_words(text: pa.Array) -> pa.Array:
    return _null_where(text, pc.match_substring_regex(text, _NULL_WORDS))


def plain_signs(text: pa.Array) -> pa.Array:
    """The text with `-` in place of U+2212 and the dashes, which typeset tables write for a minus."""
    return pc.replace_substring_regex(text, "[−–—‐‑]", "-") if pc.string_is_ascii(text).false_count else text


def without_nul(text: pa.Array) -> pa.Array:
    """The text without NUL characters, which PostgreSQL cannot store."""
    characters = text.buffers()[2]
    if characters is None or np.frombuffer(characters, np.uint8).all():
        return text
    return pc.replace_substring(text, "\0", "")
