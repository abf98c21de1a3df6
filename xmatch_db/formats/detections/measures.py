"""A detection's optional columns, under the merge pipeline's names or those of CSC 2."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.notes import Notes, some_of
from xmatch_db.formats.detections.keys import as_bytes, find, known_text
from xmatch_db.formats.interpretation.cells import Cells, Term
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.values import to_mask, to_numbers, to_text
from xmatch_db.formats.units import parse_unit
from xmatch_db.science.arrays import Array, Floats, Rows
from xmatch_db.science.masters import inputs
from xmatch_db.science.masters.inputs import BANDS, MEASURES, Quantity

_CSC2_STEMS = {"alpha": "powlaw_gamma", "nh_powlaw": "powlaw_nh", "kt": "bb_kt", "nh_bb": "bb_nh"}
# Each flag's columns, best first, with the bits that raise it. The two releases code confusion differently:
# CSC 2's bit 8 and the pipeline's bit 2 both mean that the source region overlaps another.
_FLAGS = {
    "conf_flag": (("conf_code", 8), ("conf_flag", 1 | 2)),
    "extent_flag": (("extent_code", -1), ("extent_flag", -1)),
    "var_flag": (("var_code", -1), ("var_flag", -1)),
    "qa_fail": (("qa_fail", -1),),
}
_TRUE, _FALSE = pa.array(["true", "t", "yes", "y"]), pa.array(["false", "f", "no", "n"])
_GRATINGS = pa.array(["NONE", "HETG", "LETG"])
_RANGES = {
    **dict.fromkeys(("ks_prob", "kp_prob", "var_prob"), (0, 1)),
    **dict.fromkeys(("livetime", "theta", "major_axis", "minor_axis"), (0, np.inf)),
    "var_index": (0, 10),
}
_HUGE = 1e70  # squares and inverse squares of smaller numbers stay finite
_MARKERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)


class Measures:
    """Reads a file's optional columns, such as fluxes, sizes and flags, and records in `used` which it has read."""

    def __init__(self, header: Header, qa_fail: str | None, notes: Notes) -> None:
        self._header, self._notes = header, notes
        self.used: set[int] = set()  # the columns read so far
        self._flags = {
            flag: found
            for flag, rivals in _FLAGS.items()
            if (found := [(place, bits) for name, bits in rivals if (place := find(header, name)) is not None])
        }
        if qa_fail is not None:
            self._flags["qa_fail"] = [(header.require("--qa-fail", qa_fail), -1)]

    def read(self, cells: Cells) -> Rows:
        """One batch's optional columns, under their stored names and units. An impossible value rejects its row."""
        return {name: values for name, values in self._columns(cells) if values is not None}

    def _columns(self, cells: Cells) -> Iterator[tuple[str, Array | None]]:
        for name in ("instrument", "grating"):
            yield name, self._word(cells, name)
        for name in ("livetime", "theta", "pileup_warning"):
            yield name, self._number(cells, Quantity(name, MEASURES[name].unit, ""), "", "")
        for name, ((place, bits), *_) in self._flags.items():
            self.used.add(place)
            yield name, _flag(cells, place, bits)
        for quantity in inputs.SPECTRAL:
            yield from self._with_error(cells, quantity, "")
        for band in BANDS:
            for quantity in (*inputs.FLUXES, *inputs.SIZES, inputs.POS_ANGLE):
                yield from self._with_error(cells, quantity, band)
            for quantity in (inputs.SIGNIFICANCE, *inputs.VARIABILITY):
                yield quantity.name(band), self._number(cells, quantity, band, "")

    def _place(self, quantity: Quantity, band: str, part: str) -> int | None:
        name = quantity.name(band, part)
        other_stem = name.replace(quantity.stem, _CSC2_STEMS.get(quantity.stem, quantity.stem))
        place = find(self._header, name, other_stem, "_".join(filter(None, (quantity.stem, band, part))))
        if place is not None:
            self.used.add(place)
        return place

    def _word(self, cells: Cells, name: str) -> Array | None:
        if (place := self._place(Quantity(name, "", ""), "", "")) is None:
            return None
        words = pc.utf8_upper(known_text(cells.arrays[place]))  # NONE is a null word, so it is stored as missing
        if name == "grating":
            unknown = to_mask(words.is_valid()) & ~to_mask(pc.is_in(words, _GRATINGS))
            cells.reject(unknown, place, "has {value}, which is not NONE, HETG or LETG")
        elif others := [
            each for each in pc.unique(words.drop_null()).to_pylist() if not each.startswith(("ACIS", "HRC"))
        ]:
            self._notes.note(
                f"The instrument {some_of(others, 4)} counts as neither ACIS nor HRC in acis_num and the like."
            )
        return as_bytes(pc.utf8_slice_codeunits(words, 0, 40))

    def _number(self, cells: Cells, quantity: Quantity, band: str, part: str) -> Floats | None:
        if (place := self._place(quantity, band, part)) is None:
            return None
        scale = self._scale(place, quantity.unit)
        values = cells.numbers(Term("", place, scale=scale))
        low, high = (0, np.inf) if part == "err" else _RANGES.get(quantity.stem, (-np.inf, np.inf))
        allowed = f"from {low} to {high}" if high < np.inf else "0 or more"
        remedy = "If it marks a missing value, empty the cell."
        values = cells.checked(
            values, (values < low) | (values > high), place, f"has {{value}}, but must be {allowed}", remedy
        )
        # A flux may be negative, so no range keeps these out of a mean. An angle of -99° is real.
        marked = np.isin(np.round(np.clip(values / scale, -1e9, 0), 2), _MARKERS)
        marked &= (quantity != inputs.POS_ANGLE) | (values < -360)
        values = cells.checked(values, marked, place, "has {value}, a marker of a missing value", "Empty the cell.")
        absurd = (abs(values) > _HUGE) | ((abs(values) < 1 / _HUGE) & (values != 0))
        values = cells.checked(values, absurd, place, "has {value}, which is not a possible measurement", remedy)
        if quantity.stem == "var_index":
            cells.reject(values % 1 > 0, place, "has {value}, which is not a whole number")
        return values

    def _scale(self, place: int, wanted: str) -> float:
        declared = self._header.units[place]
        if not (declared and wanted) or declared == wanted:
            return 1.0
        unit, target = parse_unit(declared), parse_unit(wanted)
        if unit is not None and unit.is_equivalent(target):
            return float(f"{unit.to(target):.12g}")
        self._notes.warn(
            f"{self._header.origin}: {self._header.names[place]} is in {declared!r}, but is read as {wanted}."
        )
        return 1.0

    def _with_error(self, cells: Cells, quantity: Quantity, band: str) -> Iterator[tuple[str, Array | None]]:
        """The value, and its error as given or as half of its confidence interval."""
        read = [self._number(cells, quantity, band, part) for part in ("", "err", "lolim", "hilim")]
        if all(each is None for each in read):
            return
        value, error, low, high = (np.full(cells.length, np.nan) if each is None else each for each in read)
        if quantity in inputs.SIZES:
            is_limit = ~np.isnan(high) & ~(low > 0)
            yield quantity.name(band, "hilim"), np.where(is_limit, high, np.nan)
            value, error, high = (np.where(is_limit, np.nan, each) for each in (value, error, high))
        if quantity == inputs.POS_ANGLE:
            high = np.where(high < low, high + 180, high)
        elif quantity.stem != "alpha" and read[2] is not None:
            low = np.where(np.isnan(low), np.minimum(high, 0), low)  # CSC 2 leaves out a lower limit that reaches 0
        cells.reject(high < low, self._place(quantity, band, "hilim"), "has {value}, which is below the lower limit")
        yield quantity.name(band), value
        yield quantity.name(band, "err"), np.where(np.isnan(error), (high - low) / 2, error)


def _flag(cells: Cells, place: int, bits: int) -> Floats:
    """A flag as 1, 0 or NaN, from true or false in words, or from whether a code has any of `bits` set."""
    words = pc.utf8_lower(to_text(cells.arrays[place]))
    true, false = to_mask(pc.is_in(words, _TRUE)), to_mask(pc.is_in(words, _FALSE))
    codes, unreadable = to_numbers(words, decimal_comma=cells.header.source.decimal_comma)
    wrong = (unreadable & ~true & ~false) | (codes % 1 > 0) | (codes < 0) | (codes > 2**62)
    codes = cells.checked(codes, wrong, place, "has {value}, which is not true, false or a code of 0 or more")
    raised = (np.nan_to_num(codes).astype(np.int64) & bits) != 0
    return np.where(true | false, true, np.where(np.isnan(codes), np.nan, raised))
