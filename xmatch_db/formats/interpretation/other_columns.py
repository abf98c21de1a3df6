"""The file's other columns, under names that are safe in SQL."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from xmatch_db.core.columns import CANONICAL, Column
from xmatch_db.core.names import column_name
from xmatch_db.core.notes import some_of
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.header import TABLE_PREFIX

_RESERVED = {*CANONICAL, "xmin", "xmax", "ctid", "cmin", "cmax", "tableoid"}  # every table has these system columns
_EXAMPLES = 4


def other_columns(context: Context, consumed: Collection[int]) -> dict[int, Column]:
    """The columns that no step has consumed, keyed by place, each under a distinct name that is safe in SQL."""
    header = context.header
    wanted = {
        place: TABLE_PREFIX.sub("", column.name.strip())
        for place, column in enumerate(header.columns)
        if place not in consumed
    }
    taken, names = set(_RESERVED), {}
    # Names that need no change go first, so that a renamed column never takes one of them.
    for only_unchanged in (True, False):
        for place, name in wanted.items():
            if place not in names and (not only_unchanged or column_name(name, taken) == name.lower()):
                names[place] = column_name(name, taken)
                taken.add(names[place])
    _report(context, wanted, names)
    return {place: replace(header.columns[place], name=names[place]) for place in wanted}


def _report(context: Context, wanted: dict[int, str], names: dict[int, str]) -> None:
    counts = Counter(column.name.strip() for column in context.header.columns)
    changed = {place: name for place, name in wanted.items() if names[place] != name.lower()}
    repeated, numbered, respelled = [], [], []
    for place, name in changed.items():
        if name.lower() == "field" and context.options.field is None:
            context.note(f"its column {name} is stored as {names[place]}. --field {name} gives each field a prior.")
        elif counts[name] > 1:
            repeated.append(f"{name} as {names[place]}")
        elif names[place] != column_name(name, ()):
            numbered.append(f"{name!r} to {names[place]}")
        else:
            respelled.append(f"{name!r} to {names[place]}")
    if repeated:
        context.note(f"repeated column names are numbered: {some_of(repeated, _EXAMPLES)}.")
    if numbered or respelled:  # numbered names are listed first, since a user cannot guess them
        context.note(f"renamed {some_of(numbered + respelled, _EXAMPLES)}.")
