"""The verbs that make catalogues: simulate, ingest, attach, refresh and index."""

import os
from typing import Any

from xmatch_db.api.handles import Catalog
from xmatch_db.api.results import stored_summary
from xmatch_db.api.session import PathLike, Session, as_list, named
from xmatch_db.core.errors import UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.options import INDEX_KINDS, Value, Values, checks_keywords, choice
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.store.server import domain_errors


@checks_keywords
def simulate(
    output: PathLike | None = None,
    *,
    format: str = "fits",
    replace: bool = False,
    left_rows: int = 1000,
    right_rows: int = 8000,
    matched: float = 0.6,
    area: float = 0.4,
    ra: float = 150.0,
    dec: float = 2.0,
    left_err: Values | float = "0.3,2",
    right_err: Values | float = "0.05,0.2",
    axis_ratio: float = 0.4,
    seed: int = 1,
) -> dict[str, Any]:
    """Simulate two catalogues of one cone of sky, and list their true pairs. This needs no database.

    Args:
        output: A folder to write `sim_left`, `sim_right` and `sim_truth` to. Without it, nothing is written.
        format: The files' suffix: `fits`, `vot`, `csv`, `ecsv` or `parquet`.
        replace: Overwrite the files if they exist.
        left_rows: The number of sources in the left catalogue.
        right_rows: The number of sources in the right catalogue.
        matched: The share of left sources that have a counterpart, from 0 to 1.
        area: The area of the cone, in deg².
        ra: The right ascension of its centre, in degrees.
        dec: The declination of its centre, in degrees.
        left_err: The left sources' semi-major axes, 1σ in arcsec: one value, or the ends of a log-uniform range.
        right_err: The right sources' error radii, given in the same way.
        axis_ratio: The smallest ratio of minor to major axis among the left sources.
        seed: The seed of the random numbers. The same seed gives the same sky.

    Returns:
        A dict with the keys `left`, `right` and `truth`. Its values are astropy Tables or, with `output`, paths.

    Example:
        sky = xmatch_db.simulate(left_rows=100, right_rows=800, area=0.04)
    """
    from xmatch_db.catalogs import simulate as job

    sky = SkyOptions.from_arguments(locals())
    with domain_errors():
        return job.as_tables(sky) if output is None else job.as_files(sky, output, format, replace=replace)


@checks_keywords
def ingest(
    self: Session,
    tables: Any,
    name: str | None = None,
    *,
    replace: bool = False,
    append: bool = False,
    skip_bad_rows: bool = False,
    dry_run: bool = False,
    area: float | None = None,
    moc: Any = None,
    index: str = "auto",
    encoding: str | None = None,
    psfs: Any = None,
    preset: str | None = None,
    id: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    spd: str | None = None,
    position_unit: str | None = None,
    frame: str | None = None,
    type: str | None = None,
    field: str | None = None,
    epoch: Value | None = None,
    pm: Values | None = None,
    pm_err: Values | None = None,
    pm_unit: str | None = None,
    err: Value | None = None,
    err_ellipse: Values | None = None,
    err_radec: Values | None = None,
    err_level: str | None = None,
    err_unit: str | None = None,
    err_systematic: float | None = None,
    err_zero: str | None = None,
    err_max: float | None = None,
    err_epoch: Values | None = None,
    raw: Value | None = None,
    raw_ellipse: Values | None = None,
    raw_level: str | None = None,
) -> Catalog:
    """Load one or more tables into a catalogue, all or nothing.

    Columns are recognised by name, survey, UCD and unit. The keywords from `preset` on are the column options, which
    overrule that. Where one takes a value, give a column's name or a constant; `"none"` switches off what was
    recognised.

    Args:
        tables: A path, an astropy Table, a pandas or Arrow table, or a dict of columns; or a list of these.
        name: The catalogue's name. The default is the first file's stem.
        replace: Replace a catalogue of this name.
        append: Add the rows to the catalogue. The column options that it was loaded with apply, unless overruled.
        skip_bad_rows: Load the good rows, and keep the others in `xmatch.rejects`. Otherwise a bad row stops the load.
        dry_run: Read the tables and return the summary, but store nothing.
        area: The sky area that the catalogue covers, in deg². By default it is estimated from the positions.
        moc: The catalogue's footprint as a MOC, in place of `area`.
        index: The cone index to build: `auto`, `q3c`, `pgsphere` or `zones`.
        encoding: The encoding of a text file, where it cannot be detected.
        psfs: A table of counts and PSFs for each source and observation, to combine into raw sizes. Each PSF is a 90%
            ellipse, or the path of a FITS image in the column `psf_image`.
        preset: The survey whose column names and conventions to use, a `.toml` file that gives them, or `none`.
        id: The column of source ids, or `none` to number the rows.
        ra: The column of right ascension, three columns as `H,M,S`, or one column that holds both RA and Dec.
        dec: The column of declination, or its parts as `D,M,S` or `SIGN,D,M,S`.
        spd: The column of south polar distance, in place of `dec`.
        position_unit: The unit of the positions, such as `rad`, or one for each axis, such as `hourangle,deg`.
        frame: The frame of the positions: `icrs`, `galactic`, `fk4`, or one with an equinox, such as `fk5:J1975`.
        type: The column of source types, which `match(point_sources=True)` selects by.
        field: The column of field names. A match gives each field its own prior and threshold.
        epoch: The epoch of the position, as an ISO date, a Julian year, an MJD or a JD.
        pm: The proper motion in RA, times cos(Dec), and in Dec. It is in mas/yr if no unit is declared.
        pm_err: The two 1σ errors of the proper motion.
        pm_unit: The unit of the proper motion and its errors, such as `arcsec/yr`. It overrules the table's own.
        err: A circular position error.
        err_ellipse: An error ellipse: its two semi-axes, and its angle from north through east.
        err_radec: The errors in RA (on the sky) and in Dec, and optionally their correlation.
        err_level: What the errors mean: `1sigma` (the default), another multiple such as `3sigma`, any percentage such
            as `68` or `95`, `radial` or `fwhm`.
        err_unit: The unit of the errors, or those in RA and Dec, as in `s,arcsec`. The default is the table's own, or
            else arcsec.
        err_systematic: A 1σ error in arcsec, to add to each axis in quadrature.
        err_zero: What to do with an error of zero: `refuse` it (the default), use the catalogue's `largest`, or store
            `null`.
        err_max: Leave out the rows whose error in RA or Dec is larger than this, in arcsec.
        err_epoch: The mean epochs at which the RA and Dec errors hold. `pm_err` carries them to the position's epoch.
        raw: A circular raw size, which is the source's apparent size: the PSF, for a point source.
        raw_ellipse: An elliptical raw size: its two semi-axes and its angle.
        raw_level: What the raw sizes mean, with the choices of `err_level`.

    Returns:
        The catalogue. Its `summary` says how the columns were read.

    Example:
        xray = db.ingest(sky["left"], "xray", area=0.04, err_systematic=0.1)
        db.ingest(sky["right"], "optical", area=0.04)
    """
    from xmatch_db.catalogs import ingest
    from xmatch_db.matching.inputs import stem
    from xmatch_db.results import describe

    how, columns = LoadOptions.from_arguments(locals()), ColumnOptions.from_arguments(locals())
    given = as_list(tables)
    if name is None:
        if not (given and isinstance(given[0], str | os.PathLike) and given[0] != "-"):
            raise UsageError("Give the catalogue a name, with --name.")
        name = stem(given[0])
    with self._job() as notes:
        record, counts = ingest.ingest(self._server, ingest.Load(given, named(name, notes), how, columns), notes)
    return Catalog(self, describe.of_catalog(record) | counts | {"dry_run": how.dry_run, "notes": notes.notes})


@checks_keywords
def attach(
    self: Session,
    table: str,
    name: str | None = None,
    *,
    replace: bool = False,
    skip_bad_rows: bool = False,
    area: float | str | None = None,
    moc: Any = None,
    index: str | None = None,
    trust: bool = False,
    widest_error: float | None = None,
    fastest_motion: float | None = None,
    preset: str | None = None,
    id: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    spd: str | None = None,
    position_unit: str | None = None,
    frame: str | None = None,
    type: str | None = None,
    field: str | None = None,
    epoch: Value | None = None,
    pm: Values | None = None,
    pm_err: Values | None = None,
    pm_unit: str | None = None,
    err: Value | None = None,
    err_ellipse: Values | None = None,
    err_radec: Values | None = None,
    err_level: str | None = None,
    err_unit: str | None = None,
    err_systematic: float | None = None,
    err_zero: str | None = None,
    err_max: float | None = None,
    err_epoch: Values | None = None,
    raw: Value | None = None,
    raw_ellipse: Values | None = None,
    raw_level: str | None = None,
) -> Catalog:
    """Use a table that is already in the database as a catalogue, without copying it.

    Args:
        table: The table or view, as `SCHEMA.TABLE`.
        name: The catalogue's name. The default is the table's.
        replace: Replace a catalogue of this name.
        skip_bad_rows: Leave out the bad rows, including any that are added to the table later.
        area: The sky area that the table covers, in deg². By default it is estimated from the positions.
        moc: The table's footprint as a MOC, in place of `area`.
        index: A cone index to build on the table if it has none: `auto`, `q3c`, `pgsphere` or `zones`. Without this,
            the table is only read.
        trust: Measure a large table from a sample, and check no other row. A search is then complete only if no
            source is beyond the two limits below, which a warning gives.
        widest_error: With `trust`, the largest 1σ error or raw size of any source, in arcsec. The default is ten
            times the largest in the sample.
        fastest_motion: With `trust`, the largest proper motion of any source, in mas/yr. The default is 10,400, which
            is that of the fastest known star.
        preset, id, type, field: The table's survey and its columns of ids, types and fields, as in `Database.ingest`.
        ra, dec, spd, position_unit, frame: How to read its positions, as in `Database.ingest`.
        epoch, pm, pm_err, pm_unit: How to read its epochs and proper motions, as in `Database.ingest`.
        err, err_ellipse, err_radec, err_level, err_unit: How to read its position errors, as in `Database.ingest`.
        err_systematic, err_zero, err_max, err_epoch: How to adjust those errors, as in `Database.ingest`.
        raw, raw_ellipse, raw_level: How to read its raw sizes, as in `Database.ingest`.

    Returns:
        The catalogue.

    Example:
        db.sql("CREATE TABLE public.targets AS SELECT 1 AS id, 150.0::float8 AS ra, 2.0::float8 AS dec")
        db.attach("public.targets", err=0.5, index="zones")
    """
    from xmatch_db.catalogs import attach
    from xmatch_db.results import describe

    how = LoadOptions.parse({"replace": replace, "skip_bad_rows": skip_bad_rows, "area": area, "moc": moc})
    index = None if index is None else choice("--index", index, ("auto", *INDEX_KINDS))
    columns = ColumnOptions.from_arguments(locals())
    trusted = attach.Trust.asked(trust, widest_error, fastest_motion)
    with self._job() as notes:
        name = named(table.rpartition(".")[2].strip('"') if name is None else name, notes)
        record = attach.attach(self._server, table, name, how, index, columns, notes, trusted)
    return Catalog(self, describe.of_catalog(record) | {"notes": notes.notes})


@checks_keywords
def refresh(
    self: Session,
    catalog: str,
    *,
    trust: bool = False,
    widest_error: float | None = None,
    fastest_motion: float | None = None,
) -> Catalog:
    """Check and measure an attached table again, so that the next match need not.

    Args:
        catalog: The catalogue's name.
        trust: Use a sample, as `Database.attach` does. Without it every row is read, and the table is not trusted.
        widest_error, fastest_motion: The limits of a trusted table, as in `Database.attach`. The default is what was
            last stated.

    Returns:
        The catalogue.

    Example:
        db.sql("INSERT INTO public.targets VALUES (2, 150.1, 2.1)")
        print(db.refresh("targets").row_count)
    """
    from xmatch_db.catalogs import attach
    from xmatch_db.results import describe

    trusted = attach.Trust.asked(trust, widest_error, fastest_motion)
    with self._job() as notes:
        record = attach.refresh(self._server, object_name(catalog), trusted, notes)
    return Catalog(self, describe.of_catalog(record) | {"notes": notes.notes})


@checks_keywords
def index(self: Session, catalog: str, kind: str) -> Catalog:
    """Add a cone index, which finds the sources near a position, to a catalogue.

    Args:
        catalog: The catalogue's name.
        kind: `zones`, or `q3c` or `pgsphere` if the server has that extension.

    Returns:
        The catalogue.

    Example:
        print(db.index("optical", "zones").summary["indexes"])
    """
    from xmatch_db.catalogs import index
    from xmatch_db.results import describe

    kind = choice("The index", kind, INDEX_KINDS)
    with self._job() as notes:
        return Catalog(self, describe.of_catalog(index.add_index(self._server, object_name(catalog), kind, notes)))


@checks_keywords
def catalog(self: Session, name: str) -> Catalog:
    """Get a catalogue that was stored earlier.

    Args:
        name: The name of a catalogue or a master list.

    Example:
        print(db.catalog("xray").row_count)
    """
    return Catalog(self, stored_summary(self, name, is_run=False))
