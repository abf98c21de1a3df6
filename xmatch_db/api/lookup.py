"""The verb that searches a catalogue around some positions: lookup."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from xmatch_db.api.handles import Catalog, by_name
from xmatch_db.api.session import PathLike, Session, check_output
from xmatch_db.core.errors import UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.options import Value, Values, checks_keywords, number
from xmatch_db.core.options.loading import ColumnOptions

if TYPE_CHECKING:
    from xmatch_db.catalogs.lookup import Found


@checks_keywords
def lookup(
    self: Session,
    catalog: str | Catalog,
    table: Any = None,
    *,
    radius: float | str,
    position: Any = None,
    output: PathLike | None = None,
    skip_bad_rows: bool = False,
    encoding: str | None = None,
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
) -> Any:
    """List a catalogue's sources near some positions, each with CSCview's probability. Nothing is stored.

    Args:
        catalog: The catalogue to search.
        table: The positions, as any table that `ingest` takes.
        radius: The largest separation, in arcsec or as an astropy angle.
        position: One position, in place of `table`: text, a pair of RA and Dec in degrees, or a SkyCoord.
        output: A file to write the rows to. Its suffix chooses the format.
        skip_bad_rows: Look up the good rows of `table`. Otherwise a bad row stops the lookup.
        encoding: The encoding of a text file, where it cannot be detected.
        preset, id, type, field: The table's survey and its columns of ids, types and fields, as in `Database.ingest`.
        ra, dec, spd, position_unit, frame: How to read its positions, as in `Database.ingest`.
        epoch, pm, pm_err, pm_unit: How to read its epochs and proper motions, as in `Database.ingest`. With an
            epoch, proper motions are applied; `epoch="none"` applies none.
        err, err_ellipse, err_radec, err_level, err_unit: How to read its position errors, as in `Database.ingest`.
        err_systematic, err_zero, err_max, err_epoch: How to adjust those errors, as in `Database.ingest`.
        raw, raw_ellipse, raw_level: How to read its raw sizes, as in `Database.ingest`.

    Returns:
        An astropy Table with a row for each position and nearby source or, with `output`, the number of rows written.

    Example:
        nearby = db.lookup("optical", position=(150.0, 2.0), radius=30)
    """
    from xmatch_db.formats import writers

    columns = ColumnOptions.given_in(locals())
    if output is not None:
        check_output(output, [table])
    with looked_up(
        self,
        catalog,
        table,
        radius=radius,
        position=position,
        encoding=encoding,
        skip_bad_rows=skip_bad_rows,
        **columns,
    ) as found:
        if output is None:
            return writers.to_astropy(found.columns, found.batches, found.metadata)
        path = os.fspath(output)
        return writers.write_table(path, found.columns, found.batches, name="lookup", metadata=found.metadata)


def lookup_text(self: Session, format: str, catalog: str, table: str | None, **options: Any) -> Iterator[str]:
    """Stream a lookup's rows as lines of `table`, `csv` or `json` text. The options are those of `looked_up`."""
    from xmatch_db.results.answers import as_lines
    from xmatch_db.results.queries import Answer

    with looked_up(self, catalog, table, **options) as found:
        rows = (row for batch in found.batches for row in zip(*batch.to_pydict().values(), strict=True))
        yield from as_lines(Answer([each.name for each in found.columns], [], [], rows, ""), format)


@contextmanager
def looked_up(
    self: Session,
    catalog: str | Catalog,
    table: Any,
    *,
    radius: float | str,
    position: Any,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    **columns: Any,
) -> Iterator["Found"]:
    """Check the arguments of `lookup`, and give its rows as batches, which can be read inside the `with` block."""
    from xmatch_db.catalogs.lookup import look_up
    from xmatch_db.catalogs.lookup_inputs import Positions

    if (table is None) == (position is None):
        raise UsageError("Give either a file of positions or --position.")
    radius_arcsec = number("--radius", radius, high=180 * 3600, closed=True)
    positions = Positions(table, position, ColumnOptions.parse(columns), encoding, skip_bad_rows)
    with (
        by_name(self, [catalog]) as (name,),
        self._job() as notes,
        look_up(self._server, object_name(name), positions, radius_arcsec, notes) as found,
    ):
        yield found
