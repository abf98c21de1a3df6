"""Which survey a file is from, and which of its layouts."""

import re

from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.interpretation.conventions import Layout, Preset
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.position_columns import Position, is_galactic
from xmatch_db.formats.interpretation.precedent import Precedent
from xmatch_db.formats.interpretation.presets import PRESETS, STORED, parse_preset, read_preset_file


def is_export(header: Header) -> bool:
    """Whether the file has been through ingest already. Its other columns were then set aside on purpose."""
    if None in map(header.find, ("source_id", *STORED.position)):
        return False
    surveys = (preset for preset in PRESETS if preset.edition == 1 and preset.recognises(header))
    unread = (layout.errors_in(header) for preset in surveys for layout in preset.layouts)
    return STORED.errors_in(header) is not None or not any(unread)


def named_preset(name: str, precedent: Precedent) -> Preset | None:
    """The preset that `--preset` names, ignoring case and punctuation; None for `none`. Any other name is an error.

    A name that ends in .toml is the user's own file. Its text joins the precedent, so that an append needs no file.
    """
    if name.lower().endswith(".toml"):
        precedent.preset = precedent.preset or read_preset_file(name)
        return parse_preset(precedent.preset, name)
    key = re.sub(r"[^a-z0-9]", "", str(name).lower())
    for preset in PRESETS:
        if key in (preset.name, *preset.aliases):
            return preset
    if key != "none":
        names = ", ".join(each.name for each in PRESETS)
        raise UsageError(f"--preset must be one of {names}, a .toml file or none: got {name!r}.")
    return None


def recognised_preset(header: Header, notes: Notes, edition: int) -> Preset | None:
    """The preset whose signature the file has. None if there is no such preset, or, with a warning, if several fit."""
    found = [preset for preset in PRESETS if preset.edition <= edition and preset.recognises(header)]
    found = [preset for preset in found if preset.edition == min(each.edition for each in found)]
    found = [preset for preset in found if preset.name not in {other.refines for other in found}]
    if len(found) > 1:
        notes.warn(
            f"{header.origin} has columns of {' and '.join(each.title for each in found)}, so no preset is used. "
            f"Say whose positions these are with {' or '.join(f'--preset {each.name}' for each in found)}."
        )
    return found[0] if len(found) == 1 else None


def choose_layout(header: Header, preset: Preset, chosen: Position, notes: Notes) -> Layout | None:
    """The survey's layout that describes the chosen position, or None if the survey's position is in other columns.

    Errors and epochs that belong to another position are of no use.
    """
    position = chosen.pair
    present = [(layout, places) for layout in preset.layouts if (places := layout.position_in(header))]
    fitting = [layout for layout, places in present if places == position]
    if preset.edition > 1 and not chosen.rivals and not is_galactic(header, chosen.ra):
        fitting = fitting or [layout for layout, _ in present]  # the same position, written in another way
    if present and not fitting:
        own = present[0][1]
        notes.warn(
            f"{header.origin}: the position is {header.listed(list(position))}, but {preset.title}'s is "
            f"{header.listed(list(own))}, so the survey's conventions are not used. "
            f"Give --ra {header.names[own[0]]} --dec {header.names[own[1]]}, or name the errors and --epoch yourself."
        )
        return None
    if not fitting and preset.edition > 1 and chosen.rivals:
        return None
    return max(fitting or preset.layouts, key=lambda layout: _evidence(header, layout))


def _evidence(header: Header, layout: Layout) -> tuple[bool, int]:
    names = (
        layout.id,
        layout.epoch.column,
        *(layout.motions.columns + layout.motions.errors if layout.motions else ()),
    )
    return layout.errors_in(header) is not None, sum(header.find(name) is not None for name in names)
