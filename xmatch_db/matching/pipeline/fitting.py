"""What a fit of the errors needs from the catalogues, whether a match makes it or a report does."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from xmatch_db.core.columns import DOUBLE, ERROR_COLUMNS, Column
from xmatch_db.core.records import CatalogRecord
from xmatch_db.matching.pipeline import areas
from xmatch_db.matching.pipeline.epochs import Mover
from xmatch_db.matching.pipeline.fields import Fields
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.astrometry.model import ErrorModel
from xmatch_db.science.astrometry.scatter import Summary
from xmatch_db.science.counterparts.densities import Coverage, with_core, without_voids
from xmatch_db.science.footprints import Footprint
from xmatch_db.store.selection import Extra
from xmatch_db.store.transaction import Transaction

_MAGNITUDE_NAME = re.compile(r"mag(_[a-z]+)?$|^[jhk]_m$|^w\dmpro$")
_NOT_A_MAGNITUDE = re.compile(r"err|sig|unc|^e_|lim|flag|^a_?[a-z]$")


@dataclass(frozen=True)
class StoredFit:
    """What a finished run found for one right catalogue, and how it brought the pairs together."""

    mover: Mover | None
    fields: Fields
    model: ErrorModel | None  # None if the pairs were too few
    summary: Summary | None


def coverages(tx: Transaction, sides: Sequence[Side]) -> list[Coverage]:
    """Where each catalogue lies, and its mean density."""

    def counted(side: Side, footprint: Footprint) -> int:
        return int(areas.count_inside(tx, side, [footprint])[0])

    left = _coverage(tx, sides[0])
    return [left, *(with_core(_coverage(tx, side), left, partial(counted, side)) for side in sides[1:])]


def covered_sky(tx: Transaction, side: Side) -> Footprint:
    """The footprint of a side's coverage."""
    return _coverage(tx, side).footprint


def _coverage(tx: Transaction, side: Side) -> Coverage:
    footprint = areas.footprint(tx, side) if side.census.rows else Footprint.empty()
    if side.record.area_origin != "moc":
        footprint = without_voids(footprint, side.stored_rows)
    declared = side.record.area_origin == "declared"
    return Coverage(footprint, side.census.rows, side.record.area_deg2 if declared else footprint.area_deg2)


def magnitude_column(catalog: CatalogRecord) -> Column | None:
    """The first column that is declared a magnitude, or else the first that is named like one."""
    return next(iter(magnitudes_among(catalog.columns)), None)


def magnitudes_among(columns: Sequence[Column]) -> list[Column]:
    """Those of these columns that are declared magnitudes, and then those that are named like one."""
    numbers = [c for c in columns if c.type in (DOUBLE, "real") and not _NOT_A_MAGNITUDE.search(c.name)]
    declared = [each for each in numbers if each.ucd.lower().startswith("phot.mag")]
    return declared + [each for each in numbers if _MAGNITUDE_NAME.search(each.name)]


def magnitudes(side: Side) -> tuple[Extra, ...]:
    """A side's magnitude, if it has one, as the column `left_magnitude` or `right_magnitude` that errors may follow."""
    column = magnitude_column(side.record)
    return (Extra(f"{'left' if side.role == 'left' else 'right'}_magnitude", column),) if column else ()


def wholly_unstated(left: Side, right: Side) -> list[str]:
    """Which of `left` and `right` have no errors at all."""
    return [name for name, side in (("left", left), ("right", right)) if side.unstated == side.census.rows > 0]


def of_doubtful_level(left: Side, right: Side) -> list[str]:
    """The names of the catalogues whose errors could be 90% or 95% radii, and are large enough for that to show.

    A level that a preset, the file or the user gave is beyond doubt. Our own column names are not, since anyone can use
    them.
    """
    typical = [
        math.sqrt((each.narrowest_arcsec or 0) * (each.widest_error_arcsec or 0))
        for each in (left.census, right.census)
    ]
    names = []
    for side, arcsec in zip((left, right), typical, strict=True):
        record, mapping = side.record, side.record.column_mapping
        by_our_names = record.kind == "master_list" or ERROR_COLUMNS[0] in mapping.get("errors", "")
        is_doubtful = record.error_level_is_assumed or (by_our_names and "err_level" not in record.options)
        if is_doubtful and arcsec >= max(typical) / 2:
            names.append(side.name)
    return list(dict.fromkeys(names))
