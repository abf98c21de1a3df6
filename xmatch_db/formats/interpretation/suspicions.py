"""Warnings about positions that can be read, but may not be what was meant."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.interpretation.cells import Cells
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.values import to_mask
from xmatch_db.science.arrays import Mask

_FEWEST_FOR_A_RANGE = 10


def check_positions(context: Context, cells: Cells) -> None:
    """Warn if positions seem rounded, stripped of their minutes, spoilt by a spreadsheet or in another unit."""
    for check in (_check_precision, _check_lost_minutes, _check_spreadsheet_times, _check_unit):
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


def _check_unit(context: Context, cells: Cells) -> None:
    """Warn if positions with no stated unit span just the range of hours or of radians.

    An all-sky list in hours or radians looks like a field with just those limits in degrees.
    """
    header, ra = context.header, context.position.ra
    is_stated = context.options.position_unit or context.preset or header.units[ra] or header.angle_in_name(ra)
    is_whole_file = header.source.row_count == cells.length >= _FEWEST_FOR_A_RANGE
    if is_stated or not is_whole_file or not cells.good.any() or not pa.types.is_floating(cells.arrays[ra].type):
        return
    ra_deg, dec_deg = cells.out["ra_deg"][cells.good], cells.out["dec_deg"][cells.good]
    if 5.5 < ra_deg.max() <= 2 * np.pi and abs(dec_deg).max() <= np.pi / 2 and np.ptp(ra_deg) > 5:
        limit, unit = "2π", "rad"
    elif 21 < ra_deg.max() <= 24 and np.ptp(ra_deg) > 19 and np.ptp(dec_deg) > 45:
        limit, unit = "24", "hourangle,deg"
    else:
        return
    text = f"{header.names[ra]} is read as degrees, but runs only to {limit}. If that is wrong, give --position-unit "
    cells.remark(cells.good, f"{text}{unit}.", warning=True)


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
