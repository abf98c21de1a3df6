"""Coordinates as degrees, in the file's own frame."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.options import split_values
from xmatch_db.formats.interpretation.cells import Cells, Step
from xmatch_db.formats.interpretation.context import Context, unit_scale
from xmatch_db.formats.interpretation.position_columns import DEGREES
from xmatch_db.formats.interpretation.sexagesimal import from_sixtieths, parse_sexagesimal, split_position
from xmatch_db.formats.interpretation.values import plain_signs, to_mask, to_numbers, to_text
from xmatch_db.formats.source import Frame
from xmatch_db.formats.units import tidy_unit
from xmatch_db.science.arrays import Floats
from xmatch_db.science.sphere import wrap_ra

_RADIANS_IN_NAME, _HOURS_IN_NAME = r".{2,}rad(ians?)?", r".*(_h|hrs?|hours?|hms)|rah"
_AMONG_SEXAGESIMAL = "though others are sexagesimal. A spreadsheet may have turned them into fractions of a day."
_SHORT_UNITS = {"h": "hourangle", "d": "deg"}
_OTHER_COLUMN = "If this is the wrong column, name the right one with {}."


@dataclass(frozen=True)
class _Coordinate:
    place: int
    option: str
    unit: str
    scale: float  # of a plain number
    sexagesimal_scale: float  # of an angle that does not say whether it is hours or degrees
    rest: tuple[int, ...]
    sign: int | None
    missing: tuple[float, ...]
    shares_column: bool  # RA and Dec are in one column

    @property
    def range_remedy(self) -> str:
        other_unit = f"It is read in {self.unit}: --position-unit gives another unit. " if self.unit != "deg" else ""
        return other_unit + _OTHER_COLUMN.format(self.option)

    def degrees(self, cells: Cells) -> Floats:
        values = self._joined(cells) if self.rest or self.sign is not None else self._whole(cells)
        cells.reject(np.isnan(values), self.place, "has no position")
        return values

    def _whole(self, cells: Cells) -> Floats:
        array = cells.arrays[self.place]
        if self.shares_column:
            half = split_position(array)[self.option != "--ra"]
            reason = "has {value}, which is not an RA followed by a Dec"
            cells.reject(to_mask(half.is_null()) & to_numbers(array).unreadable, self.place, reason)
            array = half
        plain, other = to_numbers(array) if self.shares_column else cells.parsed(self.place)
        with np.errstate(over="ignore"):
            values = np.where(np.isin(plain, self.missing), np.nan, plain) * self.scale
        if other.any():
            angles = parse_sexagesimal(array.filter(other))
            scale = np.where(angles.marked_hours, 15, np.where(angles.marked_degrees, 1, self.sexagesimal_scale))
            possible = (scale == 1) | ((abs(angles.values) <= 24) & (self.option == "--ra"))
            text = f"{cells.header.names[self.place]} is a plain number in {{rows}}, read as {self.unit}, "
            if np.isfinite(angles.values).any():
                # An archive writes a coarse angle as a plain number too. A fraction of a day is small and has no plus.
                is_ra_in_degrees = self.option == "--ra" and self.scale != self.sexagesimal_scale
                suspect = (abs(plain) <= (1 if self.option == "--ra" else 90 / 24)) | is_ra_in_degrees
                suspect &= ~np.isnan(values) & ~to_mask(pc.starts_with(to_text(array), "+"))
                cells.remark(suspect, text + _AMONG_SEXAGESIMAL, warning=True)
            values[other] = np.where(possible, angles.values * scale, np.nan)
            reason = "has {value}, which is not a coordinate in decimal or sexagesimal form"
            cells.reject(other & np.isnan(values), self.place, reason, _OTHER_COLUMN.format(self.option))
        return values

    def _joined(self, cells: Cells) -> Floats:
        fields = [np.full(cells.length, np.nan)] * 3
        for index, place in enumerate((self.place, *self.rest)):
            fields[index], unreadable = cells.parsed(place)
            cells.reject(unreadable, place, "has {value}, which is not a number")
        whole, minutes, seconds = fields
        negative = np.signbit(whole)
        if self.sign is not None:
            signs = plain_signs(to_text(cells.arrays[self.sign]))
            known = pc.is_in(signs, pa.array(["+", "-", "1", "+1", "-1", None]))
            cells.reject(~to_mask(known), self.sign, "has {value}, which is not a sign")
            negative |= to_mask(pc.starts_with(signs, "-"))
        elif self.option != "--ra" and pa.types.is_integer(cells.arrays[self.place].type):
            remedy = "An integer cannot hold -00: add a sign column, DE-."
            cells.reject(whole == 0, self.place, "has 0 degrees with no sign, so it may be north or south", remedy)
        size = from_sixtieths(abs(whole), minutes, seconds)
        reason = "has minutes or seconds that are not from 0 to 60"
        cells.reject(np.isnan(size) & ~np.isnan(whole), (*self.rest, self.place)[0], reason)
        if self.sexagesimal_scale == 15:
            remedy = "If it is in degrees, give --position-unit deg."
            cells.reject(size > 24, self.place, "has {value}, which is more than 24 hours", remedy)
        return np.where(negative, -size, size) * self.sexagesimal_scale


def plan_position(context: Context, frame: Frame) -> Step:
    """The step that gives `ra_deg` and `dec_deg`, still in the file's frame, from decimal or sexagesimal columns.

    A row whose position is missing or out of range is rejected.
    """
    position, header = context.position, context.header
    ra = _coordinate(context, position.ra, "--ra", position.ra_rest, hours=frame.system != "galactic")
    dec = _coordinate(
        context, position.dec, "--spd" if position.south_polar else "--dec", position.dec_rest, hours=False
    )
    dec_offset = -90.0 if position.south_polar else 0.0
    dec_range = "a south polar distance is from 0 to 180" if position.south_polar else "a declination is from -90 to 90"

    def convert(cells: Cells) -> None:
        ra_deg, dec_deg = ra.degrees(cells), dec.degrees(cells) + dec_offset
        # One turn either way is a convention. More is another unit, or a marker for a missing value.
        reason = "has {value}, which is too far outside 0 to 360 degrees to be a right ascension"
        ra_deg = cells.checked(ra_deg, abs(ra_deg - 180) > 540, ra.place, reason, ra.range_remedy)
        reason = f"has {{value}}, but {dec_range} degrees"
        dec_deg = cells.checked(dec_deg, abs(dec_deg) > 90 + 1e-11, dec.place, reason, dec.range_remedy)
        cells.out.update(ra_deg=wrap_ra(ra_deg), dec_deg=np.clip(dec_deg, -90, 90))

    if len(position.places) > 2 or _is_sexagesimal(context, ra.place):
        in_hours = ra.sexagesimal_scale == 15 and (ra.rest or _is_sexagesimal(context, ra.place))
        form = f"as sexagesimal {'hours and degrees' if in_hours else 'degrees'}"
    else:
        form = f"in {' and '.join(dict.fromkeys((ra.unit, dec.unit)))}"
    summary = f"{header.listed(position.places)} {form}{', as south polar distance' if position.south_polar else ''}"
    consumes = dict.fromkeys(position.places, "") | {position.ra: "ra_deg", position.dec: "dec_deg"}
    return Step(("ra_deg", "dec_deg"), convert, summary, consumes)


def read_degrees(context: Context) -> Callable[[Cells], Floats]:
    """A function that gives a batch's RA and Dec as the step reads them, of shape (rows, 2), with NaN in bad rows."""
    try:
        convert = plan_position(context, Frame("icrs")).convert
    except InputError:  # the columns hold no angles
        return lambda cells: np.full((cells.length, 2), np.nan)

    def degrees(cells: Cells) -> Floats:
        convert(cells)
        return np.where(cells.good[:, None], np.column_stack([cells.out["ra_deg"], cells.out["dec_deg"]]), np.nan)

    return degrees


def states_unit(context: Context) -> bool:
    """Whether the unit of RA is known from the options, the column's unit or name, or its being sexagesimal."""
    position, header = context.position, context.header
    if context.options.position_unit or position.units or position.ra_rest or header.units[position.ra]:
        return True
    return bool(_unit_in_name(context, position.ra)) or _is_sexagesimal(context, position.ra)


def _coordinate(context: Context, place: int, option: str, rest: tuple[int, ...], *, hours: bool) -> _Coordinate:
    header, layout = context.header, context.layout
    default = layout.position_unit if layout and layout.position_in(header) == context.position.pair else "deg"
    unit = header.units[place] or _unit_in_name(context, place) or default
    if given := context.options.position_unit or context.position.units:
        unit = tidy_unit(str(split_values("position_unit", given, 1, 2)[0 if option == "--ra" else -1]))
        unit = _SHORT_UNITS.get(unit, unit)
        if unit_scale(unit, "deg") is None or (option != "--ra" and unit == "hourangle"):
            raise UsageError(f"--position-unit takes one angle, or two such as hourangle,deg: got {given!r}.")
    unit = _SHORT_UNITS.get(unit, unit)
    scale = unit_scale(unit, "deg")
    if scale is None:
        raise context.error(
            f"{header.names[place]} is in {unit!r}, which is not an angle. "
            f"Give its unit with --position-unit, or name another column with {option}."
        )
    if given or (rest and unit == "deg" and (header.units[place] or re.search(DEGREES, header.keys[place]))):
        hours = hours and unit == "hourangle"
    elif hours and not rest and header.units[place] == "deg" and _is_sexagesimal(context, place):
        # Archives leave `deg` on a column that they print in hours, so only the values can tell.
        hours = not _has_more_than_24(context, place)
        if hours:
            context.warn(
                f"{header.names[place]} is declared in degrees but is sexagesimal and below 24: read as hours."
            )
    sign = None if option == "--ra" else context.position.sign
    missing = tuple(marker for marker in context.column(place).missing if marker < 0)
    return _Coordinate(
        place,
        option,
        unit,
        scale,
        15.0 if hours else 1.0,
        rest,
        sign,
        missing,
        context.position.ra == context.position.dec,
    )


def _unit_in_name(context: Context, place: int) -> str:
    keys = context.header.full_keys
    if re.fullmatch(_RADIANS_IN_NAME, keys[place]):
        return "rad"
    # No declination is in hours, so ra_h beside dec_h is the position in a band.
    if re.fullmatch(_HOURS_IN_NAME, keys[place]) and not re.fullmatch(_HOURS_IN_NAME, keys[context.position.dec]):
        return "hourangle"
    return context.header.angle_in_name(place)


def _is_sexagesimal(context: Context, place: int) -> bool:
    if context.header.columns[place].type != "text":
        return False
    sample = context.header.sample[place]
    sample = split_position(sample)[0] if context.position.ra == context.position.dec else sample
    return bool((np.isfinite(parse_sexagesimal(sample).values) & to_numbers(sample).unreadable).any())


def _has_more_than_24(context: Context, place: int) -> bool:
    return any(
        (parse_sexagesimal(batch.arrays[place]).values > 24).any() for batch in context.header.source.read([place])
    )
