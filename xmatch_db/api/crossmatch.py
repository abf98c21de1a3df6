"""The verbs that go from the user's tables to one table in a single step, and store nothing unasked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from xmatch_db.api.handles import by_name
from xmatch_db.api.session import PathLike, Session, check_output, named
from xmatch_db.core import network
from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import Notes, logger
from xmatch_db.core.options import Values, checks_keywords, flag, number
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.sides import Settings, side_options
from xmatch_db.core.summaries import crossmatch_lines, group_lines
from xmatch_db.core.wording import reworded

if TYPE_CHECKING:
    from xmatch_db.results.crossmatch.answer import Answer

_NEED_STORED_TABLES = ("scheduler", "read_from", "resume")


@checks_keywords
def crossmatch(
    self: Session,
    left: Any,
    right: Any,
    *more: Any,
    output: PathLike | None = None,
    join: str = "left",
    min_probability: float | None = None,
    keep: str | None = None,
    replace: bool = False,
    report: PathLike | None = None,
    left_options: Settings = None,
    right_options: Settings = None,
    method: str | None = None,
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
) -> Any:
    """Give each row of a table its counterpart's columns from another, and the probability that the match is true.

    Nothing stays in the database unless `keep` is given. An embedded server that this starts is stopped again.

    Args:
        left: A path, a table in memory, or a stored catalogue or master list, or its name.
        right: The table in which to find the left rows' counterparts, given in the same way; or a remote source
            such as `archive:gaia_dr3`, which is fetched around them.
        *more: Further tables, for the method `counterpart`.
        output: A file to write the result to as well. Its suffix chooses the format.
        join: Which rows to give: every `left` row, only matches (`inner`), every `right` row, every row of both
            (`outer`), or the left rows that are `unmatched`.
        find: Give each left row's `best` match (the default), `all` its candidates, or `unique` matches, which use each
            row once.
        min_probability: The least probability of a match. The default is 0.5, or none if `find` is `all`.
        keep: Store the catalogues too, and the run under this name.
        replace: With `keep`: replace whatever has the same name.
        report: An HTML file to write, which shows whether to trust the match.
        left_options, right_options: How to read that file or table: the keywords of `ingest`, as a dict such as
            `{"err": "r95", "err_level": 95}`. A key like `right2.err` is for a further table.
        method: `counterpart`, `nearest`, `bayes` or `neighbour`. The default is `counterpart`, or `nearest` if one of
            that method's options is given.
        radius: Match by separation alone, out to this many arcsec. `left.COLUMN` or `right.COLUMN` gives each row its
            own radius.
        where: A condition that a row must meet to take part, such as `right.mag < 14`, or a list of them.
        min_radius, neighbours, within, fields, left_err, right_err, motion, point_sources, point_types, many_to_one,
            prior, errors, fit_astrometry, false_rate, set, index, tile_rows, max_pairs: As for `Database.match`.
        workers, scheduler, read_from, resume: As for `Database.match`, but only with `keep`. Without it, two
            connections at most do the work, or one with `workers=1`.

    Returns:
        An astropy Table: the left's own columns, the right's, `separation_arcsec`, the method's measures such as
        `p_match`, and `left_row` and `right_row`, which index the inputs. By default it has one row for each left row,
        in the same order, masked where there is no match.

    Example:
        sky = xmatch_db.simulate()
        table = xmatch_db.crossmatch(sky["left"], sky["right"])
        secure = table[table["p_match"] > 0.9]
        pairs = xmatch_db.crossmatch(sky["left"], sky["right"], radius=2, find="all", join="inner")
    """
    options = CrossmatchOptions.given_in(locals())
    with network.allowed():
        answer = crossmatched(
            self,
            [left, right, *more],
            output=output,
            keep=keep,
            force=replace,
            report=report,
            left_options=left_options,
            right_options=right_options,
            **options,
        )
    logger.info(reworded("\n".join(crossmatch_lines(answer.summary))))
    return answer.to_astropy(left)


def crossmatched(
    self: Session,
    tables: Sequence[Any],
    *,
    output: PathLike | None,
    keep: str | None,
    force: bool,
    report: PathLike | None,
    left_options: Settings,
    right_options: Settings,
    **given: Any,
) -> "Answer":
    """Check the arguments of `crossmatch`, do its work, and write any files. The rows are not yet astropy's."""
    from xmatch_db.results.crossmatch.joining import joined
    from xmatch_db.results.crossmatch.matched import matched, method_for

    options, notes = CrossmatchOptions.parse(given), Notes(self._on_progress, brief=True)
    sides = side_options(left_options, right_options, len(tables))
    for name in options.given().keys() & _NEED_STORED_TABLES if keep is None else ():
        raise UsageError(f"{flag(name)} needs tables that outlast one connection: add `--keep NAME`.")
    if keep is None and (options.workers or 1) > 1:
        notes.warn("--workers changed nothing: without `--keep NAME`, two connections at most do the work.")
    method = method_for(options, len(tables), notes)
    if output is not None:
        check_output(output, list(tables))
    page = None
    if report is not None:
        from xmatch_db.results.report import check_output as check_page

        page = check_page(report)
    keep = None if keep is None else named(keep, notes)
    with (
        _borrowing(self, tables) as inputs,
        matched(self._server, inputs, sides, method, keep=keep, force=force, report=page) as found,
    ):
        answer = joined(found, options)
    return _finished(answer, notes, output, run=keep, report=found.verdict)


@checks_keywords
def group(
    self: Session,
    table: Any,
    *,
    radius: float | str,
    output: PathLike | None = None,
    one_per_group: bool = False,
    left_options: Settings = None,
    tile_rows: int = 50_000,
    max_pairs: int | None = None,
) -> Any:
    """Find the repeats within one table: the groups of rows that a chain of close pairs joins. Nothing is stored.

    Args:
        table: A path, a table in memory, or a stored catalogue or master list, or its name.
        radius: The largest separation of a pair, in arcsec. Positions are taken as they are, whatever their epochs.
        output: A file to write the result to as well. Its suffix chooses the format.
        one_per_group: Give only the first row of each group.
        left_options: How to read the table: the keywords of `ingest`, as a dict such as `{"ra": "x", "dec": "y"}`.
        tile_rows, max_pairs: As for `Database.match`.

    Returns:
        An astropy Table of the input's rows in order, with `group_id`, which counts from 1, and `group_size`, which is
        1 for a row that is alone.

    Example:
        distinct = xmatch_db.group(xmatch_db.simulate()["right"], radius=1, one_per_group=True)
    """
    options = {"left_options": left_options, "tile_rows": tile_rows, "max_pairs": max_pairs}
    answer = grouped(self, table, radius=radius, output=output, one_per_group=one_per_group, **options)
    logger.info("\n".join(group_lines(answer.summary)))
    return answer.to_astropy(table)


def grouped(
    self: Session,
    table: Any,
    *,
    radius: float | str,
    output: PathLike | None,
    one_per_group: bool,
    left_options: Any,
    **given: Any,
) -> "Answer":
    """Check the arguments of `group`, do its work, and write any file. The rows are not yet astropy's."""
    from xmatch_db.matching.run import checked_method
    from xmatch_db.results.crossmatch import grouping
    from xmatch_db.results.crossmatch.matched import matched

    pairs = {"method": "nearest", "radius": number("--radius", radius), "find": "all", "motion": "ignore"}
    inner, side = Notes(self._on_progress, silent=True), side_options(left_options, None, 2)[0]
    method = checked_method(MatchOptions.parse(given | pairs), 2, inner)
    if output is not None:
        check_output(output, [table])
    with _borrowing(self, [table]) as inputs, matched(self._server, inputs * 2, [side] * 2, method) as found:
        answer = grouping.grouped(found, one_per_group=one_per_group)
    # The match's own warnings are of motions, or of finding no pair, which here is good news.
    notes = Notes(self._on_progress)
    for loader in filter(None, found.loaders[:1]):
        for warning in loader.warnings:
            notes.warn(warning)
    return _finished(answer, notes, output)


@contextmanager
def _borrowing(self: Session, tables: Sequence[Any]) -> Iterator[list[Any]]:
    """Use the server for this block only, and give the inputs with names in place of handles."""
    from xmatch_db.store.borrowing import borrowed

    with borrowed(self._server), self._job(), by_name(self, tables) as inputs:
        yield inputs


def _finished(answer: "Answer", notes: Notes, output: PathLike | None, **more: Any) -> "Answer":
    """Write the answer to any `output`, and complete its summary."""
    answer.warn_of_taken_names(notes)
    if output is not None:
        notes.progress(f"Writing {output}")
        answer.write(output)
    summary = {"rows": len(answer), "output": output and str(output), **more}
    messages = {"notes": list(map(reworded, notes.notes)), "warnings": list(map(reworded, notes.warnings))}
    return replace(answer, summary=answer.summary | summary | messages)
