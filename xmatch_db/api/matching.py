"""The verbs that match catalogues."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from xmatch_db.api.handles import Run, by_name, published_run
from xmatch_db.api.results import Names, parsed_joins, stored_summary
from xmatch_db.api.session import PathLike, Session, check_output, named
from xmatch_db.core import network
from xmatch_db.core.errors import UsageError, XmatchError
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import Values, checks_keywords
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.sides import Settings, side_options
from xmatch_db.core.options.updating import UpdateOptions


@checks_keywords
def match(
    self: Session,
    left: Any,
    right: Any,
    *more: Any,
    name: str | None = None,
    replace: bool = False,
    output: PathLike | None = None,
    with_columns: Names = None,
    join: str | None = None,
    left_options: Settings = None,
    right_options: Settings = None,
    method: str = "bayes",
    radius: float | str | None = None,
    min_radius: float | None = None,
    neighbours: int | None = None,
    within: Values | None = None,
    where: str | Sequence[str] | None = None,
    find: str | None = None,
    fields: str | None = None,
    left_err: float | None = None,
    right_err: float | None = None,
    motion: str = "propagate",
    point_sources: bool = False,
    point_types: Values | None = None,
    many_to_one: bool = False,
    prior: Values | None = None,
    errors: str | None = None,
    fit_astrometry: bool | None = None,
    false_rate: bool = False,
    set: Values | Mapping[str, float] | None = None,
    index: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    read_from: str | Sequence[str] | None = None,
    tile_rows: int = 50_000,
    max_pairs: int | None = None,
    resume: bool = False,
) -> Run:
    """Decide which sources of two or more catalogues are the same object, and store the result as a run.

    Args:
        left: A catalogue, its name, or a table that `ingest` takes, which is then loaded first.
        right: The catalogue in which to find the left sources' partners, given in the same way; or a remote source
            such as `archive:gaia_dr3`, which is fetched around them and stored.
        *more: Further catalogues, for the method `counterpart`.
        name: The run's name. The default joins the catalogues' names, as `left_right`.
        replace: Replace whatever has the same name, even if you chose that name yourself.
        output: A file to write the run's main table to. Its suffix chooses the format.
        with_columns, join: For `output`: the columns to add and the rows to keep, as in `Database.export`.
        left_options, right_options: How to read that file or table: the keywords of `ingest`, as a dict such as
            `{"err": "r95", "err_level": 95}`. A key like `right2.err` is for a further catalogue.
        method: `bayes` for the match classes of the Chandra Source Catalog, `neighbour` for Gaia's best neighbour,
            `counterpart` for each candidate's probability, or `nearest` for pairs within a radius.
        radius: For `nearest`: the largest separation, in arcsec. `left.COLUMN` or `right.COLUMN` gives each row its
            own, in the column's unit or else in arcsec.
        min_radius: For `nearest`: the least separation, in arcsec.
        neighbours: For `nearest`: list this many of each left source's nearest, with or without a radius.
        within: For `nearest`: a left column, a right column and a tolerance. The two values must differ by no more.
        where: A condition that a row must meet to take part, such as `right.mag < 14`, or a list of them.
        find: For `nearest`: keep each left source's `best` pair (the default), `all` pairs, or `unique` pairs, which
            use each source once.
        fields: For `bayes` and `counterpart`: `connected` makes each connected part of the left footprint a field,
            with its own prior.
        left_err: The 1σ error, in arcsec, of left sources that have none.
        right_err: The 1σ error, in arcsec, of right sources that have none.
        motion: `propagate` positions by their proper motions, `broaden` the errors as if every motion were unknown, or
            `ignore` the epochs.
        point_sources: Leave out extended sources.
        point_types: The source types that count as point sources.
        many_to_one: For `counterpart`: let several left sources share one right source.
        prior: For `counterpart`: the right catalogue's columns to learn a prior from, such as a magnitude. `A-B` is the
            difference of two columns.
        errors: For `counterpart`: `fitted`, the default, learns the offset and the real errors from the pairs, even
            where none are given. `stated` trusts the errors as they are.
        fit_astrometry: For `counterpart`: True means `errors="fitted"`, and False means `errors="stated"`.
        false_rate: Also match shifted positions, to count the false matches at each threshold.
        set: New values for the method's constants, as a dict or as `NAME=VALUE,...`.
        index: The cone index to join on: `zones`, `q3c` or `pgsphere`. The default is the fastest that is there.
        workers: The number of worker processes. The default is one for each core, up to 8; a short job uses threads.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        read_from: The URLs of read replicas, which then run the cone joins.
        tile_rows: The number of sources in a tile, which is the part of the sky that a worker takes at a time.
        max_pairs: Refuse a job with more candidate pairs than this. The default is 50 million, plus 10 for each source.
        resume: Go on from the finished tiles of a run that was stopped.

    Returns:
        The run.

    Example:
        run = db.match("xray", "optical", name="first")
        print(run.counts["matches"])
        db.match("xray", "optical", name="close", method="nearest", radius=2, output="close.fits")
    """
    notes = Notes(self._on_progress)
    from xmatch_db.matching import run as job

    options = MatchOptions.from_arguments(locals())
    sides = side_options(left_options, right_options, 2 + len(more))
    matcher = job.checked_method(options, len(sides), notes)
    if (with_columns or join) and parsed_joins(with_columns, join) and output is None:
        raise UsageError("--with-columns and --join say what to write, so they need a file: add `-o FILE`.")
    if output is not None:
        check_output(output, [left, right, *more])
    with network.allowed(), self._job(), by_name(self, [left, right, *more]) as given:
        name = None if name is None else named(name, notes)
        record = job.match(self._server, given, matcher, name=name, replace=replace, sides=sides)
        finished = published_run(self, record)
    if output is not None:
        try:
            finished.export(output, with_columns=with_columns, join=join)
        except XmatchError as error:
            raise type(error)(f"{error} The run is stored: `xmatch-db export {finished.name}` writes it.") from error
        finished.summary["seconds"] = round((datetime.now(UTC) - record.started_at).total_seconds(), 2)
    return finished


@checks_keywords
def update(
    self: Session,
    run: str | Run,
    *,
    refit: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    read_from: str | Sequence[str] | None = None,
    max_pairs: int | None = None,
) -> Run:
    """Bring a run up to date after appends, merges or edits. It redoes only the sky that changed, if that is known.

    The run keeps its fitted priors and error model, and warns if they have drifted. Its tables change in one
    transaction, and your own views and indexes on them stay.

    Args:
        run: The run, or its name.
        refit: Fit the priors and the error model again. The result is that of a new match.
        workers, scheduler, read_from, max_pairs: As for `match`, when the whole sky is redone.

    Returns:
        The updated run, which takes the place of any earlier handle. Under `update`, its summary says what was
        `redone` (`nothing`, `changes` or `everything`), how many `redone_sources` that was, and if it was `refitted`.

    Example:
        run = db.update("first")
        print(run.summary["update"])
    """
    from xmatch_db.matching import update as updating

    options = UpdateOptions.from_arguments(locals())
    if isinstance(run, Run):
        run._refuse_if_gone(self)
    with self._job() as notes:
        done = updating.update(self._server, object_name(run.name if isinstance(run, Run) else run), options, notes)
        updated = published_run(self, done.run)
    updated.summary["update"] = {name: value for name, value in vars(done).items() if name != "run"}
    return updated


@checks_keywords
def run(self: Session, name: str) -> Run:
    """Get a run that was made earlier.

    Args:
        name: The run's name.

    Example:
        matches = db.run("first").table()
    """
    return Run(self, stored_summary(self, name, is_run=True))


@checks_keywords
def csc_xmatch(
    self: Session,
    input: PathLike | None = None,
    *,
    plim: float | str = 0.9,
    pplim: float | str = 0.4,
    prtall: bool = False,
    pntsrc: bool = False,
    err_level: str | Sequence[str] = "1sigma",
    raw_level: str | Sequence[str] = "1sigma",
    encoding: str | None = None,
) -> dict[str, Any]:
    """Match one field with the options and files of the CSC program (Rots 2025, §11).

    The program's five output files are written to the current folder. Nothing stays in the database.

    Args:
        input: A file of two lines, which are the paths of the two data files. The default is standard input.
        plim: The scale of the probability threshold.
        pplim: The lowest probability threshold.
        prtall: Return every pair that was considered, under the key `considered`.
        pntsrc: Match point sources and stars only.
        err_level: What the error ellipses mean, in the input and the output: `1sigma`, `90`, `95`, `radial` or `fwhm`.
            Give one level for both catalogues, or one for each.
        raw_level: What the raw sizes mean, given in the same way.
        encoding: The encoding of the files, where it cannot be detected.

    Returns:
        A summary: the `field`, its `catalogs`, the counts in the `classes` and the `files`, and any `warnings`.

    Example:
        summary = db.csc_xmatch("field.txt", err_level="95,1sigma")
    """
    from xmatch_db.matching.csc_xmatch import csc_xmatch

    return csc_xmatch(
        self._server,
        Notes(self._on_progress),
        input,
        plim=plim,
        pplim=pplim,
        prtall=prtall,
        pntsrc=pntsrc,
        err_level=err_level,
        raw_level=raw_level,
        encoding=encoding,
    )
