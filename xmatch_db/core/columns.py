"""How a stored column is described, and the columns that every catalogue shares."""

import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

ColumnType = Literal["boolean", "smallint", "integer", "bigint", "real", "double precision", "text"]
DOUBLE: ColumnType = "double precision"
MAX_COLUMNS = 1500  # PostgreSQL stops at 1,600


@dataclass(frozen=True)
class Column:
    """A stored column: its name, PostgreSQL type, unit, description and IVOA content descriptor (UCD)."""

    name: str
    type: ColumnType = DOUBLE
    unit: str = ""
    description: str = ""
    ucd: str = ""

    @property
    def comment(self) -> str:
        """The column's comment in PostgreSQL: its description, then its unit in brackets."""
        return f"{self.description or self.name} [{self.unit or 'no unit'}]"

    @property
    def arrow_type(self) -> Any:
        """The Arrow type that holds the column's values."""
        import pyarrow

        return pyarrow.type_for_alias(ARROW_TYPES[self.type])

    def id_from(self, text: str) -> str | int | None:
        """Convert an id that a user typed to this column's type.

        Text that an integer column cannot hold gives None, which matches no row in SQL.
        """
        if self.type not in INTEGER_TYPES:
            return text
        return int(text) if re.fullmatch(r"-?[0-9]{1,19}", text) and -(2**63) <= int(text) < 2**63 else None

    def typed(self, column_type: ColumnType) -> "Column":
        """Return a copy of the column with another type."""
        return replace(self, type=column_type)


@dataclass(frozen=True)
class GivenColumn:
    """A column as a catalogue was given it, and where its values are now.

    A row's value is that of the side table's column `side` if it is not NULL, and else that of the catalogue's column
    `stored`. Either name may be empty.
    """

    column: Column
    stored: str = ""  # or one of AXES
    side: str = ""

    AXES: ClassVar[dict[str, int]] = {"$east": 90, "$north": 0}
    """Errors in RA and in Dec. Each is the error ellipse's major axis if that lies at this angle, else its minor."""

    @property
    def can_mark_missing(self) -> bool:
        """Whether NaN in the side table means that the given value was missing, though the stored one is not."""
        return self.column.type in ("real", DOUBLE, "text")


ARROW_TYPES: dict[ColumnType, str] = {
    "boolean": "bool",
    "smallint": "int16",
    "integer": "int32",
    "bigint": "int64",
    "real": "float",
    DOUBLE: "double",
    "text": "string",
}
INTEGER_TYPES: tuple[ColumnType, ...] = ("smallint", "integer", "bigint")


def common_type(first: ColumnType, second: ColumnType) -> ColumnType:
    """Return the narrowest column type that holds the values of both types."""
    both = {first, second}
    if len(both) == 1:
        return first
    if both <= set(INTEGER_TYPES):
        return max(first, second, key=INTEGER_TYPES.index)
    return "text" if both & {"text", "boolean"} else DOUBLE


ERROR_COLUMNS = ("err_major_arcsec", "err_minor_arcsec", "err_pa_deg")
RAW_COLUMNS = ("raw_major_arcsec", "raw_minor_arcsec", "raw_pa_deg")
MOTION_COLUMNS = ("pmra_masyr", "pmdec_masyr")
MOTION_ERROR_COLUMNS = ("pmra_err_masyr", "pmdec_err_masyr")
CORRELATION_COLUMNS = ("ra_pmra_corr", "ra_pmdec_corr", "dec_pmra_corr", "dec_pmdec_corr", "pmra_pmdec_corr")

# The columns whose name, unit and meaning are the same in every catalogue that has them.
CANONICAL: dict[str, Column] = {
    column.name: column
    for column in (
        Column("source_id", "bigint", "", "Identifier, unique in the catalogue", "meta.id;meta.main"),
        Column("ra_deg", DOUBLE, "deg", "Right ascension, ICRS, in [0, 360)", "pos.eq.ra;meta.main"),
        Column("dec_deg", DOUBLE, "deg", "Declination, ICRS", "pos.eq.dec;meta.main"),
        Column("err_major_arcsec", DOUBLE, "arcsec", "Error ellipse: semi-major axis, 1 sigma", "pos.errorEllipse"),
        Column("err_minor_arcsec", DOUBLE, "arcsec", "Error ellipse: semi-minor axis, 1 sigma", "pos.errorEllipse"),
        Column("err_pa_deg", DOUBLE, "deg", "Error ellipse: major axis, from north through east", "pos.posAng"),
        Column("raw_major_arcsec", DOUBLE, "arcsec", "Raw size: semi-major axis, 1 sigma", "phys.angSize.smajAxis"),
        Column("raw_minor_arcsec", DOUBLE, "arcsec", "Raw size: semi-minor axis, 1 sigma", "phys.angSize.sminAxis"),
        Column("raw_pa_deg", DOUBLE, "deg", "Raw size: major axis, from north through east", "pos.posAng"),
        Column("epoch_jyear", DOUBLE, "yr", "Epoch of the position, as a Julian year", "time.epoch"),
        Column("pmra_masyr", DOUBLE, "mas/yr", "Proper motion in RA, times cos(Dec)", "pos.pm;pos.eq.ra"),
        Column("pmdec_masyr", DOUBLE, "mas/yr", "Proper motion in Dec", "pos.pm;pos.eq.dec"),
        Column("pmra_err_masyr", DOUBLE, "mas/yr", "Error of pmra_masyr, 1 sigma", "stat.error;pos.pm;pos.eq.ra"),
        Column("pmdec_err_masyr", DOUBLE, "mas/yr", "Error of pmdec_masyr, 1 sigma", "stat.error;pos.pm;pos.eq.dec"),
        *(
            Column(name, DOUBLE, "", "Correlation of {} and {}".format(*name.split("_")), "stat.correlation")
            for name in CORRELATION_COLUMNS
        ),
        Column("source_type", "text", "", "Kind of source, such as P for point or X for extended", "src.class"),
        Column("field", "text", "", "Field, which has a prior and a threshold of its own", "obs.field"),
    )
}
