"""The verbs of master lists.

A master list holds one master source for each object, merged from its detections in many observations. An ObI is one
observation interval. A too-hard group is a set of overlapping detections that the rules cannot divide into masters with
confidence, and that a person should review.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from xmatch_db.api.handles import Catalog, name_in
from xmatch_db.api.session import Session, as_list, named
from xmatch_db.core.names import object_name
from xmatch_db.core.options import Value, Values, checks_keywords, number
from xmatch_db.formats.detections.options import MergeOptions
from xmatch_db.science.masters.settings import ListSettings


@checks_keywords
def merge(
    self: Session,
    tables: Any,
    into: str,
    *,
    obi: str | None = None,
    id: str | None = None,
    qa_fail: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    err: Value | None = None,
    err_ellipse: Values | None = None,
    err_radec: Values | None = None,
    err_level: str | None = None,
    err_unit: str | None = None,
    err_systematic: float | None = None,
    epoch: Value | None = None,
    type: str | None = None,
    raw: Value | None = None,
    raw_ellipse: Values | None = None,
    raw_level: str | None = None,
    area: float | None = None,
    moc: Any = None,
    encoding: str | None = None,
    batch_rows: int = 200_000,
    prefix: str | None = None,
    fudge: str | float | None = None,
    min_significance: float | None = None,
    pileup_limit: float | None = None,
    density: float | None = None,
    settled_share: float | None = None,
    var_index: int | None = None,
    reference: "str | Catalog | None" = None,
) -> dict[str, Any]:
    """Merge observations' detections into a master list, which has one master source for each object.

    Each detection belongs to an ObI (observation interval). An ObI that the list holds already is replaced.

    The keywords from `prefix` on are the list's settings, which are fixed when it is made. One that is left as None
    takes the list's own value or, in a new list, the default stated here.

    Args:
        tables: The detections, as any table that `ingest` takes, or a list of such tables.
        into: The master list's name. It is made if it does not exist.
        obi: The column that gives each detection's ObI, or the ObI of the whole table.
        id: The column of ids, which are unique within an ObI, or `none` to number the detections.
        qa_fail: A column that is true or non-zero for a detection that failed quality assurance.
        ra: The column of right ascension.
        dec: The column of declination.
        err, err_ellipse, err_radec, err_level, err_unit, err_systematic: How to read the position errors, as in
            `Database.ingest`. By default they are the 95% ellipse in `err_ellipse_r0`, `err_ellipse_r1` and
            `err_ellipse_ang`.
        epoch: The detections' epochs: a column, or one ISO date, Julian year, MJD or JD, or `none`. By default they
            are recognised as in `Database.ingest`.
        type: The column of source types. By default `source_type`, or else `extent_flag`, gives them.
        raw, raw_ellipse, raw_level: How to read the raw sizes, as in `Database.ingest`.
        area: The sky area that the whole list covers, in deg². Without it or `moc`, a match estimates the area.
        moc: The list's footprint as a MOC, which is added to any earlier one.
        encoding: The encoding of a text file, where it cannot be detected.
        batch_rows: Whole ObIs share a transaction, up to this many detections. With 1, each ObI has its own.
        prefix: What the masters' names begin with. Default: CXO.
        fudge: A factor that scales the 95% ellipses when overlap is tested: one number, or rules by instrument and
            off-axis angle in arcmin, such as `ACIS@8=1.5,HRC=2`. Default: 1.
        min_significance: Detections below this flux significance in every band take no part.
        pileup_limit: A detection whose `pileup_warning` is higher counts as piled up. Default: 0.1.
        density: The number of sources per deg² to assume in the odds that two masters are one. Default: 5000.
        settled_share: A too-hard group that makes one master needs no review if this share of its pairs of detections
            overlap. Default: 0.9.
        var_index: The `var_inter_index` at which a master's `var_flag` is raised. Default: 6.
        reference: A stored catalogue, such as Gaia's. Each ObI is corrected to agree with it, and its stars with known
            motions are carried to its epoch.

    Returns:
        Counts of the `obis`, `detections`, `classes` and `changes`, and of the `masters` that the list now has.
        `reference` counts the ObIs that were tied to the reference, and the detections that were carried.

    Example:
        visits = {"obi": [1, 2, 3], "ra": [150.0] * 3, "dec": [2.0, 2.0005, 2.001], "err_ellipse_r0": [1.0] * 3}
        db.merge(visits, "deep", prefix="DEEP")
    """
    from xmatch_db.formats.detections.files import read_detections
    from xmatch_db.masters import merge, opening

    reference = name_in(self, reference) if isinstance(reference, Catalog) else reference
    name, how, settings = object_name(into), MergeOptions.from_arguments(locals()), ListSettings.given_in(locals())
    ListSettings.parse(settings)  # refuses a bad setting now, before any file is read
    with self._job() as notes:
        named(into, notes)  # tells the user if the name is stored in another spelling
        target = opening.target(self._server, name, settings, how.descriptors)
        rows = read_detections(as_list(tables), how, notes, recognise=target.recognises)
        return asdict(merge.merge(self._server, rows, target, how, notes))


@checks_keywords
def review_list(self: Session, master_list: str, *, all: bool = False) -> list[dict[str, Any]]:
    """List the too-hard groups that await review: overlapping detections that the rules could not settle.

    Args:
        master_list: The list's name.
        all: Include the groups that have been decided.

    Returns:
        A dict for each group, which includes its `review_id`, `status` and position.

    Example:
        review_id = db.review_list("deep")[0]["review_id"]
    """
    from xmatch_db.masters import review

    with self._job() as notes:
        return review.queue(self._server, master_list, notes, with_decided=all)


@checks_keywords
def review_show(self: Session, master_list: str, review_id: int | str) -> dict[str, Any]:
    """Describe a too-hard group.

    Args:
        master_list: The list's name.
        review_id: The group's id, from `review_list`.

    Returns:
        Its numbered `detections`, its `masters`, the `odds` that two masters are one source, and any `decisions`.

    Example:
        print(db.review_show("deep", review_id)["detections"])
    """
    from xmatch_db.masters import review

    with self._job() as notes:
        return asdict(review.show(self._server, master_list, _review_id(review_id), notes))


@checks_keywords
def review_decide(
    self: Session,
    master_list: str,
    review_id: int | str,
    *,
    accept: bool = False,
    master: Sequence[str | int | Sequence[int]] = (),
    confused: str | int | Sequence[int] | None = None,
    by: str | None = None,
    note: str | None = None,
) -> dict[str, Any]:
    """Decide which detections of a too-hard group are one source.

    Args:
        master_list: The list's name.
        review_id: The group's id, from `review_list`.
        accept: Keep the group's masters as they are.
        master: The detections of each master, by the numbers that `review_show` gives: `[[1, 2], [3]]` or
            `["1-2", "3"]`.
        confused: The numbers of detections to link to the masters, but not merge into them.
        by: Who decided. The default is the database user.
        note: The reason, for the record.

    Returns:
        Counts of what changed, as `merge` returns them.

    Example:
        db.review_decide("deep", review_id, master=[[1, 2], [3]], note="Two sources in the stacked image")
    """
    from xmatch_db.masters import review

    verdict = review.Verdict(accept, as_list(master), confused, by, note)
    with self._job() as notes:
        return asdict(review.decide(self._server, master_list, _review_id(review_id), verdict, notes))


def _review_id(given: int | str) -> int:
    return number("A review's id", given, int, high=2**53)


@checks_keywords
def release(self: Session, master_list: str) -> dict[str, Any]:
    """Freeze the names of a list's current masters. A released name is never changed or given to another master.

    Args:
        master_list: The list's name.

    Returns:
        The number of this `release`, and the counts of `masters` and `names_frozen`.

    Example:
        db.release("deep")
    """
    from xmatch_db.masters import lists

    with self._job() as notes:
        return asdict(lists.release(self._server, master_list, notes))


@checks_keywords
def history(self: Session, master_list: str, master: str | int) -> dict[str, Any]:
    """Trace what happened to a master, which later merges may have split, joined to another or retired.

    Args:
        master_list: The list's name.
        master: The master's id, or a released or current name.

    Returns:
        Its `master_id`, its `events`, and the `current` masters that stand for it.

    Example:
        print(db.history("deep", db.table("deep")["name"][0])["events"])
    """
    from xmatch_db.masters import lists

    with self._job() as notes:
        return asdict(lists.history(self._server, master_list, master, notes))


@checks_keywords
def withdraw(self: Session, master_list: str, obi: str | int) -> dict[str, Any]:
    """Take one observation's detections out of a master list.

    Args:
        master_list: The list's name.
        obi: The ObI (observation interval) to take out.

    Returns:
        Counts of what changed, as `merge` returns them.

    Example:
        db.withdraw("deep", 3)
    """
    from xmatch_db.formats.detections.keys import plain_obi
    from xmatch_db.masters import merge

    with self._job() as notes:
        return asdict(merge.withdraw(self._server, master_list, plain_obi(obi), notes))
