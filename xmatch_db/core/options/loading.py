"""The options that say how to read a table's columns, and how to store it as a catalogue."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import INDEX_KINDS, LEVELS, Options, Value, Values, flag, number, option

# The options in each group are different ways to give the same quantity, so only one of them may be used.
RIVAL_OPTIONS = (("err", "err_ellipse", "err_radec"), ("raw", "raw_ellipse"), ("dec", "spd"))
LEVEL_FORMS = "1sigma|90|95|PERCENT|radial|fwhm"


class _AnyLevel(tuple[str, ...]):
    """The choices of a level: it lists the usual ones, and admits all, since `tidy_level` has checked them."""

    def __contains__(self, level: object) -> bool:
        return True


def level_option(text: str) -> Any:
    """Declare an option that takes a level of errors. Its group must pass the value through `tidy_level`."""
    return option(None, LEVEL_FORMS, text, choices=_AnyLevel(LEVELS))


def tidy_level(name: str, value: Any) -> str:
    """Spell a level of errors in one way, so that `95%` is `95`, or raise a `UsageError` that calls it `name`."""
    text = re.sub(r"[\s_-]+(?=s)|\s*%$", "", str(value).strip().lower())
    if text in ("radial", "fwhm"):
        return text
    found = re.fullmatch(r"(\d+(?:\.\d*)?)(sigma)?", text)
    if found and (0 < float(found[1]) <= 10 if found[2] else 10 <= float(found[1]) < 100):
        return f"{float(found[1]):.10g}{found[2] or ''}"
    raise UsageError(
        f"{name} must be a percentage from 10 to below 100, a multiple of sigma such as 1sigma, radial or fwhm: "
        f"got {value!r}."
    )


@dataclass
class ColumnOptions(Options):
    """How to read a table's columns. Each option overrules what would be recognised without it."""

    preset: str | None = option(
        None, "NAME|FILE", "Read the columns as this survey's, as a .toml file says, or `none`."
    )
    id: str | None = option(None, "COL", "Source identifier, or `none` for row numbers.")
    ra: str | None = option(None, "COL", "Right ascension: a column, or H,M,S.")
    dec: str | None = option(None, "COL", "Declination: a column, or [SIGN,]D,M,S.")
    spd: str | None = option(None, "COL", "South polar distance, in place of --dec.")
    position_unit: str | None = option(None, "UNIT[,UNIT]", "Of the positions, such as rad or hourangle,deg.")
    frame: str | None = option(None, "NAME[:EQUINOX]", "Of the positions: icrs, galactic, fk4, or such as fk5:J1975.")
    type: str | None = option(None, "COL", "Source type, for --point-sources.")
    field: str | None = option(None, "COL", "Field name. Each field gets its own prior and threshold.")
    epoch: Value | None = option(None, "X", "Epoch of the position: ISO date, Julian year, MJD or JD.")
    pm: Values | None = option(None, "PMRA,PMDEC", "Proper motion, with cos(Dec); mas/yr if no unit is declared.")
    pm_err: Values | None = option(None, "X,X", "Errors of the proper motion, 1 sigma.")
    pm_unit: str | None = option(None, "UNIT", "Unit of the proper motion and its errors, such as arcsec/yr.")
    err: Value | None = option(None, "X", "Circular position error.")
    err_ellipse: Values | None = option(None, "X,X,X", "Error ellipse: semi-axes, and angle from north through east.")
    err_radec: Values | None = option(None, "X,X[,X]", "Errors in RA (on the sky) and Dec, and their correlation.")
    err_level: str | None = level_option("What the errors mean; 1sigma by default.")
    err_unit: str | None = option(
        None, "UNIT[,UNIT]", "Unit of the errors, or of those in RA and Dec; by default the file's, else arcsec."
    )
    err_systematic: float | None = option(None, "ARCSEC", "Added to each axis in quadrature, 1 sigma.", number=float)
    err_zero: str | None = option(
        None,
        "refuse|largest|null",
        "An error of zero is refused (the default), becomes the catalogue's largest, or NULL.",
        choices=("refuse", "largest", "null"),
    )
    err_max: float | None = option(None, "ARCSEC", "Leave out rows whose error in RA or Dec is larger.", number=float)
    err_epoch: Values | None = option(
        None, "X[,X]", "Mean epochs of the RA and Dec errors, which --pm-err carries to the position's epoch."
    )
    raw: Value | None = option(None, "X", "Circular raw size: the PSF, for a point source.")
    raw_ellipse: Values | None = option(None, "X,X,X", "Raw size ellipse: semi-axes and angle.")
    raw_level: str | None = level_option("What the raw sizes mean; 1sigma by default.")

    def over(self, earlier: Mapping[str, Any]) -> "ColumnOptions":
        """Combine these options with the `earlier` ones that a catalogue was loaded with.

        An earlier option is dropped if it is given again, or if a rival is: `err` drops an earlier `err_ellipse`.
        """
        given = self.given()
        overruled = {name for rivals in RIVAL_OPTIONS if given.keys() & rivals for name in rivals}
        # A level or a unit describes the columns that it was given with.
        overruled |= {f"{name}_{aspect}" for name in overruled for aspect in ("level", "unit")}
        return self.parse({name: value for name, value in earlier.items() if name not in overruled} | given)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.preset = None if self.preset is None else str(self.preset)  # it may be a path
        for name in ("err_level", "raw_level"):
            if getattr(self, name) is not None:
                setattr(self, name, tidy_level(flag(name), getattr(self, name)))
        for rivals in RIVAL_OPTIONS:
            given = [flag(name) for name in rivals if getattr(self, name) is not None]
            if len(given) > 1:
                raise UsageError(f"{' and '.join(given)} say the same thing: give only one.")


@dataclass
class LoadOptions(Options):
    """How to store a table as a catalogue: what to do with an existing one, its sky coverage and its index."""

    replace: bool = option(False, "", "Replace a catalogue of this name.")
    append: bool = option(False, "", "Add the rows to the catalogue, with the column options that it was loaded with.")
    skip_bad_rows: bool = option(False, "", "Load the good rows, and keep the others in xmatch.rejects.")
    dry_run: bool = option(False, "", "Show how the files would be read, and store nothing.")
    area: float | None = option(None, "DEG2", "Sky area that the catalogue covers.", number=float)
    moc: Any = option(None, "FILE", "Its footprint, as a MOC.")
    index: str = option("auto", "auto|q3c|pgsphere|zones", "The cone index to build.", choices=("auto", *INDEX_KINDS))
    encoding: str | None = option(None, "NAME", "Encoding of a text file, where it cannot be told.")
    psfs: Any = option(
        None, "FILE", "Counts and PSF images or ellipses for each source and ObI, to combine into raw sizes."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.replace and self.append:
            raise UsageError("--replace and --append contradict each other: give only one.")
        if self.area is not None:
            self.area = number("--area", self.area, high=41253)
            if self.moc is not None:
                raise UsageError("--area and --moc say the same thing: give only one.")
