"""Warnings about positions that can be read, but may not be what was meant."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.interpretation.cells import Cells
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.positions import states_unit
from xmatch_db.formats.interpretation.values import to_mask
from xmatch_db.science.arrays import Mask

_FEWEST_FOR_A_RANGE = 10


def check_positions(context: Context, cells: Cells) -> None:
    """Warn if positions seem rounded, stripped of their minutes, or spoilt by a spreadsheet."""
    for check in (_check_precision, _check_lost_minutes, _check_spreadsheet_times):
        check(context, cells)


def _check_lost_minutes(context: Context, cells: Cells) -> None:
    position = context.position
    if position.ra_rest and not position.dec_rest and not (cells.out["dec_deg"] % 1 > 0).any():
        name = context.header.names[position.dec]
        text = f"{name} is in whole degrees. If other columns hold its minutes and seconds, give --dec {name},M,S."
        cells.remark(cells.good, text, warning=True)


def _check_spreadsheet_times(context: Context, cells: Cells) -> None:
    """Warn of right ascensions that a spreadsheet may have rewritten.

    A spreadsheet takes 03:12:26.95 for a time, and saves it as 12:27.0 or as the fraction of a day.
    """
    ra, dec = context.position.pair
    name, remedy = context.header.names[ra], "Format the column as text before the values are entered or opened."
    has_seconds = _matches(cells, dec, r"\d:\d+:\d")
    if not has_seconds.any():
        return
    cells.remark(
        _matches(cells, ra, r"^\d\d:\d\d[.,]\d$"),
        f"{name} is read as hours and minutes in {{rows}}, but a spreadsheet saves minutes and seconds so. {remedy}",
        warning=True,
    )
    if pa.types.is_floating(cells.arrays[ra].type) and not (cells.out["ra_deg"] > 1).any():
        text = f"{name} is read as degrees, but may be a spreadsheet's fraction of a day. {remedy}"
        cells.remark(cells.good, text, warning=True)


def _matches(cells: Cells, place: int, pattern: str) -> Mask:
    array = cells.arrays[place]
    is_text = pa.types.is_string(array.type)
    return to_mask(pc.match_substring_regex(array, pattern)) if is_text else np.zeros(cells.length, bool)


class RangeCheck:
    """Warns if positions with no stated unit span just the range of hours or of radians, over a whole file.

    An all-sky list in hours or radians looks like a field with just those limits in degrees.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._rows = context, 0
        self._lowest, self._highest = np.full(2, np.inf), np.full(2, -np.inf)
        is_known = context.preset is not None and not context.preset_is_later
        self._is_needed = not (is_known or states_unit(context))

    def add(self, cells: Cells) -> None:
        """Take in a batch, whose positions are still in the file's frame."""
        if self._is_needed and cells.good.any():
            degrees = [cells.out[name][cells.good] for name in ("ra_deg", "dec_deg")]
            self._lowest = np.minimum(self._lowest, [values.min() for values in degrees])
            self._highest = np.maximum(self._highest, [values.max() for values in degrees])
            self._rows += len(degrees[0])

    def report(self) -> None:
        """Give any warning, after the last batch."""
        if self._rows < _FEWEST_FOR_A_RANGE:
            return
        (ra_span, dec_span), last_ra = self._highest - self._lowest, self._highest[0]
        if 5.5 < last_ra <= 2 * np.pi and max(self._highest[1], -self._lowest[1]) <= np.pi / 2 and ra_span > 5:
            limit, unit = "2π", "rad"
        elif 21 < last_ra <= 24 and ra_span > 19 and dec_span > 45:
            limit, unit = "24", "hourangle,deg"
        else:
            return
        self._context.warn(
            f"{self._context.header.names[self._context.position.ra]} is read as degrees, but runs only to {limit}. "
            f"If that is wrong, give --position-unit {unit}."
        )


def _check_precision(context: Context, cells: Cells) -> None:
    """Warn of positions that were rounded to 32 bits by more than their errors."""
    steps_deg = [
        np.spacing(abs(cells.out[name]).astype(np.float32))
        * (np.cos(np.radians(cells.out["dec_deg"])) if name == "ra_deg" else 1)
        for name, place in zip(("ra_deg", "dec_deg"), context.position.pair, strict=True)
        if context.header.columns[place].type == "real"
    ]
    if steps_deg and "err_minor_arcsec" in cells.out:
        cells.remark(
            np.max(steps_deg, axis=0) * 3600 > cells.out["err_minor_arcsec"],
            "the positions are 32-bit floats (float32), coarser than their errors in {rows}, so true matches may be "
            "missed. Fetch them in double precision, or widen the errors with --err-systematic.",
            warning=True,
        )
