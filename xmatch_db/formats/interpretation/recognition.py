"""Which survey a file is from, and which of its layouts."""

import re

from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.interpretation.conventions import Layout, Preset
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.presets import PRESETS, STORED


def is_export(header: Header) -> bool:
    """Whether the file has been through ingest already. Its other columns were then set aside on purpose."""
    if None in map(header.find, ("source_id", *STORED.position)):
        return False
    unread = (layout.errors_in(header) for preset in PRESETS if preset.recognises(header) for layout in preset.layouts)
    return STORED.errors_in(header) is not None or not any(unread)


def named_preset(name: str) -> Preset | None:
    """The preset that `--preset` names, ignoring case and punctuation; None for `none`. Any other name is an error."""
    key = re.sub(r"[^a-z0-9]", "", str(name).lower())
    for preset in PRESETS:
        if key in (preset.name, *preset.aliases):
            return preset
    if key != "none":
        raise UsageError(f"--preset must be one of {', '.join(each.name for each in PRESETS)} or none: got {name!r}.")
    return None


def recognised_preset(header: Header, notes: Notes) -> Preset | None:
    """The preset whose signature the file has. None if there is no such preset, or, with a warning, if several fit."""
    found = [preset for preset in PRESETS if preset.recognises(header)]
    found = [preset for preset in found if preset.name not in {other.refines for other in found}]
    if len(found) > 1:
        notes.warn(
            f"{header.origin} has columns of {' and '.join(each.title for each in found)}, so no preset is used. "
            f"Say whose positions these are with {' or '.join(f'--preset {each.name}' for each in found)}."
        )
    return found[0] if len(found) == 1 else None


def choose_layout(header: Header, preset: Preset, position: tuple[int, int], notes: Notes) -> Layout | None:
    """The survey's layout that describes the chosen position, or None if the survey's position is in other columns.

    Errors and epochs that belong to another position are of no use.
    """
    present = [(layout, places) for layout in preset.layouts if (places := layout.position_in(header))]
    fitting = [layout for layout, places in present if places == position]
    if present and not fitting:
        own = present[0][1]
        notes.warn(
            f"{header.origin}: the position is {header.listed(list(position))}, but {preset.title}'s is "
            f"{header.listed(list(own))}, so the survey's conventions are not used. "
            f"Give --ra {header.names[own[0]]} --dec {header.names[own[1]]}, or name the errors and --epoch yourself."
        )
        return None
    return max(fitting or preset.layouts, key=lambda layout: _evidence(header, layout))


def _evidence(header: Header, layout: Layout) -> tuple[bool, int]:
    names = (
        layout.id,
        layout.epoch.column,
        *(layout.motions.columns + layout.motions.errors if layout.motions else ()),
    )
    return layout.errors_in(header) is not None, sum(header.find(name) is not None for name in names)
