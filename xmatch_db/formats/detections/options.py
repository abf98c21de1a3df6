"""How to read files of detections. The command line imports this at its start, so it stays light."""
# ruff: noqa: RUF009  (option() is dataclasses.field())

import re
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any

from xmatch_db.core.options import Options, Value, Values, flag, option
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions, level_option, tidy_level

RECOGNISED = ("epoch", "type", "raw")


@dataclass
class MergeOptions(Options):
    """The options of a merge: which columns hold the detections' keys, positions and errors, and how to batch them."""

    obi: str | None = option(None, "COLUMN|VALUE", "The column that gives the ObI, or the ObI of the whole file.")
    id: str | None = option(None, "COL", "The detection's id within its ObI, or `none` to number them.")
    qa_fail: str | None = option(None, "COL", "True or non-zero for a detection that failed quality assurance.")
    ra: str | None = option(None, "COL", "Right ascension.")
    dec: str | None = option(None, "COL", "Declination.")
    err: Value | None = option(None, "X", "Circular position error, in place of err_ellipse_r0 and so on.")
    err_ellipse: Values | None = option(None, "X,X,X", "Error ellipse: semi-axes, and angle from north through east.")
    err_radec: Values | None = option(None, "X,X[,X]", "Errors in RA (on the sky) and Dec, and their correlation.")
    err_level: str | None = level_option("What named errors mean; 1sigma by default.")
    err_unit: str | None = option(None, "UNIT", "Unit of the errors; the file's own, else arcsec, by default.")
    err_systematic: float | None = option(None, "ARCSEC", "Added to each axis in quadrature, 1 sigma.", number=float)
    epoch: Value | None = option(None, "X", "Epoch of the detections: ISO date, Julian year, MJD or JD; or `none`.")
    type: str | None = option(None, "COL", "Source type, for --point-sources. By default extent_flag gives it.")
    raw: Value | None = option(None, "X", "Circular raw size: the PSF, for a point source.")
    raw_ellipse: Values | None = option(None, "X,X,X", "Raw size ellipse: semi-axes and angle.")
    raw_level: str | None = level_option("What the raw sizes mean; 1sigma by default.")
    area: float | None = option(None, "DEG2", "Sky area that the whole list covers.", number=float)
    moc: Any = option(None, "FILE", "The list's footprint as a MOC, which is added to any earlier one.")
    encoding: str | None = option(None, "NAME", "Encoding of a text file, where it cannot be told.")
    batch_rows: int = option(
        200_000, "N", "Whole ObIs share a transaction, up to this many detections; 1 gives each its own.", number=int
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.err_level = None if self.err_level is None else tidy_level("--err-level", self.err_level)
        LoadOptions(area=self.area, moc=self.moc)  # checks the two as `ingest` does

    @property
    def descriptors(self) -> list[str]:
        """The options given that name an epoch, a type or raw sizes."""
        return [name for name in (*RECOGNISED, "raw_ellipse") if str(getattr(self, name)).lower() != "none"]

    def for_columns(self, unrecognised: Collection[str]) -> ColumnOptions:
        """The options with which `plan_reading` reads the detections' positions, errors, epochs, types and raw sizes.

        Of `epoch`, `type` and `raw`, those in `unrecognised` are read only if the user named them.
        """
        named = {name.removesuffix("_ellipse") for name in self.descriptors}
        unwanted = dict.fromkeys({"id", "pm", *unrecognised} - named, "none")
        return ColumnOptions.parse({name: getattr(self, name) for name in _SHARED} | unwanted)


_INGESTS = {each.name for each in fields(ColumnOptions)}
_SHARED = _INGESTS & {each.name for each in fields(MergeOptions)}


def without_ingests_options(message: str, remedy: str) -> str:
    """The message, with `remedy` in place of any sentence that advises an option which only `ingest` has."""
    foreign = {flag(name) for name in _INGESTS - _SHARED}
    sentences = re.split(r"(?<=\.) (?=[A-Z]|--)", message)
    return " ".join(remedy if foreign & set(re.findall(r"--[a-z-]+", each)) else each for each in sentences)
