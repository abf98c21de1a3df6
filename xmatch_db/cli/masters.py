"""The commands of master lists."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Shell, command, new_app
from xmatch_db.core.notes import plural, some_of
from xmatch_db.core.summaries import printable, records, sections
from xmatch_db.formats.detections.options import MergeOptions
from xmatch_db.science.masters.settings import ListSettings

review_app = new_app(help="Look at a master list's too-hard groups, and decide them.")

List = Annotated[str, typer.Argument(metavar="LIST")]
ReviewId = Annotated[str, typer.Argument(metavar="REVIEW_ID", help="From `review list`.")]
_CLASSES = {"N": "new (N)", "U": "unambiguous (U)", "C": "confused (C)", "H": "too hard (H)"}
_TYING = (
    ("tied_obis", "ObI", "tied"),
    ("untied_obis", "ObI", "not tied"),
    ("carried_detections", "detection", "carried by a star's motion"),
)
_MAX_ODDS_SHOWN = 10


@command(MergeOptions, ListSettings)
def merge(
    shell: Shell,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Detections of one ObI or of many.")],
    into: Annotated[str, typer.Option("--into", metavar="LIST", help="The master list, which is made if it is new.")],
    **options: Any,
) -> None:
    """Merge observations' detections into a master list.

    An ObI that the list holds already is replaced. The options from --prefix to --reference are the list's settings,
    fixed when it is made.
    """
    outcome = shell.db.merge(files, into, **options)
    shell.report(outcome, _outcome(outcome))


@command()
def withdraw(shell: Shell, master_list: List, obi: Annotated[str, typer.Argument(metavar="OBI")]) -> None:
    """Take an ObI's detections out of a master list."""
    outcome = shell.db.withdraw(master_list, obi)
    shell.report(outcome, _outcome(outcome))


@command()
def release(shell: Shell, master_list: List) -> None:
    """Freeze the names of a list's masters."""
    done = shell.db.release(master_list)
    name, frozen = done["master_list"], done["names_frozen"]
    text = (
        f"Release {done['release']} of {name} froze {plural(frozen, 'name')}, of {plural(done['masters'], 'master')}."
    )
    shell.report(done, text if frozen else f"{name} has no unreleased names, so nothing changed.")


@command()
def history(
    shell: Shell,
    master_list: List,
    master: Annotated[list[str], typer.Argument(metavar="MASTER", help="Its id, or a released or current name.")],
) -> None:
    """Show what happened to a master, and its successors."""
    found = shell.db.history(master_list, " ".join(master))
    events = [
        {"when": _when(each["happened_at"]), **{key: each[key] for key in ("event", "action", "name", "successors")}}
        | {"obis": _some(each["obis"])}
        for each in found["events"]
    ]
    current = ", ".join(f"{each['master_id']} ({each['name']})" for each in found["current"])
    if events[-1]["event"] != "retired":
        state = f"is current, as {found['current'][0]['name']}"
    else:
        state = f"is retired, and succeeded by {current}" if current else "is retired, with no current successor"
    shell.report(found, [f"Master {found['master_id']} of {found['master_list']} {state}.", "", *records(events)])


@review_app.command("list")
@command()
def review_list(
    shell: Shell,
    master_list: List,
    with_decided: Annotated[bool, typer.Option("--all", help="Include the decided groups.")] = False,
) -> None:
    """List the too-hard groups that await a decision."""
    groups = shell.db.review_list(master_list, all=with_decided)
    rows = [
        _placed(each) | {"master_ids": _some(each["master_ids"]), "queued_at": _when(each["queued_at"])}
        for each in groups
    ]
    shell.report(groups, records(rows) or "No group awaits review.")


@review_app.command("show")
@command()
def review_show(shell: Shell, master_list: List, review_id: ReviewId) -> None:
    """Show a group's detections, overlaps and masters."""
    found = shell.db.review_show(master_list, review_id)
    shell.report(found, _review(found))


@review_app.command("decide")
@command()
def review_decide(
    shell: Shell,
    master_list: List,
    review_id: ReviewId,
    accept: Annotated[bool, typer.Option("--accept", help="Keep the masters as they are.")] = False,
    master: Annotated[
        list[str] | None,
        typer.Option("--master", metavar="NUMBERS", help="One master's detections, such as 1-3,5. Repeat for each."),
    ] = None,
    confused: Annotated[
        list[str] | None, typer.Option("--confused", metavar="NUMBERS", help="Detections to link, but not merge.")
    ] = None,
    by: Annotated[str | None, typer.Option("--by", metavar="WHO", help="Default: the database user.")] = None,
    note: Annotated[str | None, typer.Option("--note", metavar="TEXT", help="The reason, for the record.")] = None,
) -> None:
    """Decide which of a group's detections are one source."""
    aside = ",".join(confused) if confused else None
    outcome = shell.db.review_decide(
        master_list, review_id, accept=accept, master=master or [], confused=aside, by=by, note=note
    )
    shell.report(outcome, [f"Review {review_id} is decided.", *_outcome(outcome)])


def _outcome(outcome: Mapping[str, Any]) -> Iterator[str]:
    """Write the counts that a merge, a withdrawal or a decision returns as lines of text."""

    def counted(counts: Mapping[str, int]) -> str:
        return ", ".join(
            f"{count:,} {_CLASSES.get(key, key.replace('_', ' '))}" for key, count in counts.items() if count
        )

    name, queued = outcome["master_list"], outcome["queued_for_review"]
    yield f"Master list {name}: {plural(outcome['masters'], 'master')} in catalogs.{name}"
    yield from sections(
        {
            "ObIs": counted(outcome["obis"]),
            "detections": counted(outcome["detections"]),
            "reference": ", ".join(
                f"{plural(outcome['reference'][key], noun)} {what}"
                for key, noun, what in _TYING
                if outcome["reference"].get(key)
            ),
            "classes": counted(outcome["classes"]),
            "masters": counted(outcome["changes"]) or "no change",
            "review": f"{plural(queued, 'group')} queued: see `xmatch-db review list {name}`" if queued else "",
        }
    )


def _review(found: Mapping[str, Any]) -> Iterator[str]:
    """Write a too-hard group as tables, followed by the command that would keep it as it is."""
    yield f"Review {found['review_id']} of {found['master_list']}: {found['status']}. Ellipses are 95%, in arcsec."
    yield ""
    for rows in (
        [
            {key.removeprefix("err_ellipse_"): value for key, value in _placed(each).items()}
            | {"overlaps": _spans(each["overlaps"])}
            for each in found["detections"]
        ],
        [each | {"detections": _spans(each["detections"])} for each in found["masters"]],
        [each | {"decided_at": _when(each["decided_at"])} for each in found["decisions"]],
    ):
        yield from [*records(rows), ""] if rows else []
    possible = [each for each in found["odds"] if each["log10_odds"] is not None]
    for each in sorted(possible, key=lambda each: -each["log10_odds"])[:_MAX_ODDS_SHOWN]:
        yield "log10 odds that masters {} and {} are one source: {:.2f}".format(*each["master_ids"], each["log10_odds"])
    parts = " ".join(f"--master {_spans(each['detections'])}" for each in found["masters"])
    aside = _spans([each["number"] for each in found["detections"] if each["master_id"] is None])
    parts += f" --confused {aside}" if aside else ""
    yield printable(f"As it stands: xmatch-db review decide {found['master_list']} {found['review_id']} {parts}")


def _placed(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a row with its RA and Dec as text of six decimals, which is a few milliarcseconds."""
    return {**row, "ra_deg": f"{row['ra_deg']:.6f}", "dec_deg": f"{row['dec_deg']:+.6f}"}


def _spans(numbers: Sequence[int]) -> str:
    """Write whole numbers as ranges: 1, 2, 3 and 5 give `1-3,5`."""
    held = set(numbers)
    starts, ends = (sorted(each for each in held if each + step not in held) for step in (-1, 1))
    return ",".join(f"{start}-{end}" if end > start else str(start) for start, end in zip(starts, ends, strict=True))


def _some(items: Sequence[Any]) -> str:
    return some_of([str(each) for each in items], 6)


def _when(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
