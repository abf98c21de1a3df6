"""What a column of text cells holds, and its values. Everything here works on whole arrays."""

from collections.abc import Collection
from enum import Flag, auto

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import ARROW_TYPES, DOUBLE, INTEGER_TYPES, ColumnType
from xmatch_db.formats.readers.values import nulled, without_nan

TEXT_NULLS = ("", "--", "null", "NULL", "NaN", "nan", "\\N")
# The further markers here could be real text, so they are missing values only among numbers.
NUMBER_NULLS = (
    *TEXT_NULLS,
    *("-" * count for count in range(1, 21)),
    *("–", "—", "−", ".", "...", "…", "?", "Null", "NAN", "-nan", "None", "none", "INDEF", "masked"),
    *("NA", "na", "N/A", "n/a", "n.a.", "#N/A", "<NA>"),
)
_TRUE, _FALSE = ("true", "t"), ("false", "f")
_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_COMMA_NUMBER = r"^[+-]?\d*,\d+([eE][+-]?\d+)?$"
_COMMA_ANGLE = r"^[+-]?\d+[ :hd°][\d :m'′]+,\d+\D?$"
_GROUPED = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 and 1.234 each have two readings
_THOUSANDS = r"^[+-]?[1-9]\d{0,2}(?:(,\d{3})+(\.\d+)?|(\.\d{3})+(,\d+)?|(['’ \x{a0}\x{202f}]\d{3})+([.,]\d+)?)$"
_PROBE_CELLS = 32


class Seen(Flag):
    """Kinds of cell. A column's type follows from all the kinds in it, however the file is cut into batches."""

    NOTHING = 0
    INTEGER = auto()
    OVER_16_BITS = auto()
    OVER_32_BITS = auto()
    OVER_53_BITS = auto()  # a double would round it
    OVER_64_BITS = auto()
    PADDED = auto()  # 007
    MINUS_ZERO = auto()  # as an integer, the degrees of -00 30 00 would lose their sign
    FLOAT = auto()  # 1.5, 1e-5 or inf
    POINT = auto()
    SURE_POINT = auto()  # a point that can only be a decimal mark: 1.5, but not 1.234
    COMMA = auto()
    SURE_COMMA = auto()  # likewise 1,5, but not 1,234
    THOUSANDS = auto()  # 1,234.5 or 1.234.567, which can only be grouped digits
    BOOLEAN = auto()
    LETTER = auto()  # T or F, which may as well be a class
    MINUS = auto()  # alone: a missing number, or a declination's sign
    TEXT = auto()
    UNTIDY = auto()  # Arrow cannot cast the cells as they are


def trimmed(cells: pa.Array, nulls: Collection[str]) -> pa.Array:
    """The cells without surrounding white space, and null where they equal one of `nulls`."""
    cells = pc.utf8_trim_whitespace(cells)
    return nulled(cells, pc.is_in(cells, pa.array(nulls, pa.string())))


def classify(cells: pa.Array) -> Seen:
    """Every kind of cell that occurs in an array of text: `["1", "2.5"]` has INTEGER and FLOAT, among others."""
    if (seen := _classify_numbers(cells)) is not None:
        return seen
    cells = pc.utf8_trim_whitespace(cells)
    seen = Seen.UNTIDY | _if_any(pc.equal(cells, "-"), Seen.MINUS)
    cells = _respelled(trimmed(cells, NUMBER_NULLS).drop_null())
    if (numbers := _classify_numbers(cells)) is not None:
        return seen | numbers
    cells = pc.unique(cells)
    is_number = pc.match_substring_regex(cells, _NUMBER)
    seen |= _classify_numbers(cells.filter(is_number)) or Seen.NOTHING
    return seen | _classify_others(cells.filter(pc.invert(is_number)))


def odd_one_out(cells: pa.Array) -> int | None:
    """The index of the first cell that is not a number, if most cells are numbers; else None."""
    cells = _respelled(trimmed(cells, NUMBER_NULLS))
    is_number = pc.match_substring_regex(pc.replace_substring(cells, ",", ".", max_replacements=1), _NUMBER)
    return pc.index(is_number, False).as_py() if is_number.true_count > is_number.false_count > 0 else None


def type_of(seen: Seen, declared: ColumnType | None, decimal_comma: bool) -> ColumnType:
    """The database type for a column, from the kinds of cell seen in it and any type that its file declares."""
    numbers = seen & (Seen.INTEGER | Seen.FLOAT | Seen.COMMA)
    if seen & (Seen.TEXT | Seen.THOUSANDS) or (Seen.COMMA in seen and (Seen.POINT in seen or not decimal_comma)):
        return "text"
    if seen & (Seen.BOOLEAN | Seen.LETTER):
        return "boolean" if declared == "boolean" or not (numbers or Seen.LETTER in seen) else "text"
    if not numbers:
        return declared or ("text" if Seen.MINUS in seen else "smallint")
    if declared in ("real", DOUBLE):
        return declared
    if Seen.OVER_64_BITS in seen or (Seen.PADDED in seen and not declared):
        return "text"
    if seen & (Seen.FLOAT | Seen.COMMA | Seen.MINUS_ZERO):
        return "text" if Seen.OVER_53_BITS in seen else DOUBLE
    if declared == "boolean":
        return declared
    needed = 2 if Seen.OVER_32_BITS in seen else int(Seen.OVER_16_BITS in seen)
    return INTEGER_TYPES[max(needed, INTEGER_TYPES.index(declared or "bigint"))]


def values_of(cells: pa.Array, column_type: ColumnType, seen: Seen) -> pa.Array:
    """Convert text cells to the numbers or booleans of `column_type`. `seen` is what `classify` found in them."""
    if column_type == "boolean":
        cells = pc.ascii_lower(trimmed(cells, NUMBER_NULLS))
        return nulled(pc.invert(pc.is_in(cells, pa.array([*_FALSE, "0"]))), cells.is_null())
    if Seen.UNTIDY in seen:
        cells = _respelled(trimmed(cells, NUMBER_NULLS))
    if Seen.COMMA in seen:
        cells = pc.replace_substring(cells, ",", ".")
    if column_type in INTEGER_TYPES:
        return cells.cast(ARROW_TYPES[column_type])
    return without_nan(cells.cast(ARROW_TYPES[column_type]))


def _if_any(mask: pa.Array, seen: Seen) -> Seen:
    return seen if mask.true_count else Seen.NOTHING


def _holds(cells: pa.Array, *parts: bytes) -> bool:
    """Whether the cells' raw bytes hold any of `parts`: a quick test, to skip work that would change nothing."""
    data = cells.buffers()[2]
    text = data.to_pybytes() if data else b""
    return any(part in text for part in parts)


def _respelled(cells: pa.Array) -> pa.Array:
    """The cells with plus signs, typographic minus signs and Fortran's exponents respelled for Arrow to read."""
    if _holds(cells, b"\xe2"):
        cells = pc.replace_substring_regex(cells, "[−–]", "-")
    if _holds(cells, b"+"):
        unsigned = pc.ascii_ltrim(cells, "+")
        cells = pc.if_else(pc.equal(unsigned, ""), cells, unsigned)
    if _holds(cells, b"D", b"d"):
        cells = pc.replace_substring_regex(cells, r"^(-?\d*\.\d*)[dD]([+-]\d+)$", r"\1e\2")
    return cells


def _cast(cells: pa.Array, arrow_type: str) -> pa.Array | None:
    try:
        cells[:_PROBE_CELLS].cast(arrow_type)  # a cast that fails is slow, so a few cells go first
        return cells.cast(arrow_type)
    except pa.ArrowInvalid:
        return None


def _classify_numbers(cells: pa.Array) -> Seen | None:
    """The kinds of number in the cells, or None unless every cell is a number as Arrow spells them."""
    if cells.null_count == len(cells):
        return Seen.NOTHING
    if (integers := _cast(cells, "int64")) is not None:
        return None if _holds(cells, b"x", b"X") else _classify_integers(cells, integers)  # Arrow reads 0x1F
    if (numbers := _cast(cells, "double")) is None:
        return None
    whole = cells.filter(pc.equal(numbers, pc.trunc(numbers)))
    digits = whole.filter(pc.ascii_is_decimal(pc.ascii_ltrim(whole, "+-")))
    missing = pc.is_nan(numbers).true_count
    seen = Seen.UNTIDY if missing else Seen.NOTHING
    if len(digits):
        integers = _cast(unsigned := pc.ascii_ltrim(digits, "+"), "int64")
        seen |= Seen.UNTIDY if unsigned != digits else Seen.NOTHING
        seen |= Seen.INTEGER | Seen.OVER_64_BITS if integers is None else _classify_integers(unsigned, integers)
    if len(digits) + missing + cells.null_count < len(cells):
        seen |= Seen.FLOAT
        if _has_sure_decimal(cells, "."):
            return seen | Seen.POINT | Seen.SURE_POINT
        seen |= _if_any(pc.match_substring(cells, "."), Seen.POINT)
    return seen


def _has_sure_decimal(cells: pa.Array, mark: str) -> bool:
    return any(
        pc.and_not(pc.match_substring(part, mark), pc.match_substring_regex(part, _GROUPED)).true_count
        for part in (cells[:_PROBE_CELLS], cells)
    )


def _classify_integers(cells: pa.Array, integers: pa.Array) -> Seen:
    ends = pc.min_max(integers).as_py()
    largest = max(ends["max"], -1 - ends["min"])
    seen = Seen.INTEGER
    for limit, kind in ((2**15, Seen.OVER_16_BITS), (2**31, Seen.OVER_32_BITS), (2**53, Seen.OVER_53_BITS)):
        if largest >= limit:
            seen |= kind
    digits = cells
    if _holds(cells, b"-"):
        seen |= _if_any(pc.and_(pc.starts_with(cells, "-"), pc.equal(integers, 0)), Seen.MINUS_ZERO)
        digits = pc.ascii_ltrim(cells, "-")
    return seen | _if_any(pc.and_(pc.starts_with(digits, "0"), pc.greater(pc.binary_length(digits), 1)), Seen.PADDED)


def _classify_others(cells: pa.Array) -> Seen:
    lower = pc.ascii_lower(cells)
    comma = pc.match_substring_regex(cells, _COMMA_NUMBER)
    boolean = pc.is_in(lower, pa.array([*_TRUE, *_FALSE]))
    seen = _if_any(comma, Seen.COMMA) | _if_any(boolean, Seen.BOOLEAN)
    seen |= _if_any(pc.and_(boolean, pc.equal(pc.binary_length(cells), 1)), Seen.LETTER)
    if _has_sure_decimal(cells.filter(comma), ",") or pc.match_substring_regex(cells, _COMMA_ANGLE).true_count:
        seen |= Seen.SURE_COMMA
    others = cells.filter(pc.invert(pc.or_(comma, boolean)))
    grouped = pc.match_substring_regex(others, _THOUSANDS)
    return seen | _if_any(grouped, Seen.THOUSANDS) | _if_any(pc.invert(grouped), Seen.TEXT)
