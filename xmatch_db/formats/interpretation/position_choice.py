"""Choosing among a file's positions, by the options, their names, and what their values show about each other."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation import position_columns as columns
from xmatch_db.formats.interpretation.cells import Cells
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.conventions import Preset
from xmatch_db.formats.interpretation.frames import OLD_EQUINOX_IN_NAME
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.position_columns import Pair, Position
from xmatch_db.formats.interpretation.positions import read_degrees, states_unit
from xmatch_db.formats.interpretation.precedent import Precedent
from xmatch_db.formats.interpretation.presets import PLAIN, STORED
from xmatch_db.formats.interpretation.values import to_numbers
from xmatch_db.formats.source import Batch
from xmatch_db.science.arrays import Floats

_STANDARD_RA = r"(r\.?a\.?|right_?ascension|alpha)_?(deg|d|j?2000|icrs)?(_deg)?"
# The steps to which positions are rounded: decimals of a degree, of an arcsecond and of a second of time.
_STEPS_DEG = np.sort(np.outer([1, 1 / 3600, 15 / 3600], 10.0 ** -np.arange(8)).ravel())[::-1]
_COARSEST_DEG = np.array([16, 2]) / 3600  # in RA and Dec. Positions that differ by more are not the same one
_TWIN_DEG = 0.1  # far more than any rounding, and far less than a mistaken unit does
_UNITS = {("hourangle", "deg"): (15.0, 1.0), ("rad", "rad"): (180 / np.pi, 180 / np.pi)}


def choose_position(
    header: Header, options: ColumnOptions, preset: Preset | None, notes: Notes, precedent: Precedent
) -> Position:
    """Choose the position's columns: as the options name them, or else by their names, UCDs, values and the survey.

    It is an error if the file has no position, or several that differ and are equally likely.
    """
    surveys = [pair for layout in (preset.layouts if preset else ()) if (pair := layout.position_in(header))]
    found = columns.equatorial_pairs(header)
    pairs = list(dict.fromkeys(found + surveys))
    ras = _named(header, "--ra", options.ra)
    decs = _named(header, "--dec", options.dec) if options.spd is None else _named(header, "--spd", options.spd)
    sign = decs.pop(0) if len(decs) == 4 else None
    ra, dec = (places[0] if places else None for places in (ras, decs))
    if ra is not None and dec is not None:
        if ra == dec and not columns.holds_both(header, ra):
            raise UsageError(f"--ra and --dec both name {header.names[ra]}: each coordinate needs a column of its own.")
        pair = ra, dec
    else:
        # A later edition's preset settles only what the names leave open.
        is_first = preset is not None and (preset.edition == 1 or options.preset is not None)
        candidates = _having(header, pairs if is_first else found, ra, dec) or _having(header, pairs, ra, dec)
        pair = _best(header, candidates or _last_resorts(header, ra, dec), surveys, notes, surveys_first=is_first)
    position = columns.with_parts(header, *pair)
    if ras[1:]:
        position = replace(position, ra_rest=tuple(ras[1:]))
    if decs[1:]:
        position = replace(position, dec_rest=tuple(decs[1:]), sign=position.sign if sign is None else sign)
    others = [each for each in pairs if each != pair]
    position = replace(position, south_polar=options.spd is not None or position.south_polar, alone=not others)
    if options.position_unit is None:
        position = _with_shown_units(header, position, others, notes, precedent)
    # VizieR's computed copies and the positions at an old equinox are the same source's, though their values differ.
    others = [each for each in others if not re.search(f"^_|{OLD_EQUINOX_IN_NAME}", header.keys[each[0]])]
    return replace(
        position, rivals=tuple(each[0] for each in others if not _agree(header, position, _at(header, each)))
    )


def _named(header: Header, option: str, value: str | None) -> list[int]:
    """The column that an option names, or the columns of a sexagesimal angle's parts."""
    if value is None:
        return []
    names = str(value).split(",") if header.look_up(value) is None else [value]
    if len(names) > (3 if option == "--ra" else 4):
        raise UsageError(f"{option} takes a column, or those of an angle's parts such as H,M,S or SIGN,D,M,S.")
    return [header.require(option, name) for name in names]


def _having(header: Header, pairs: list[Pair], ra: int | None, dec: int | None) -> list[Pair]:
    """The candidates that have whichever coordinate the user named."""
    if ra is None and dec is None:
        return pairs or columns.galactic_pairs(header)
    if ra is not None and columns.holds_both(header, ra):
        return [(ra, ra)]
    fitting = [pair for pair in pairs + columns.galactic_pairs(header) if ra == pair[0] or dec == pair[1]]
    # A named column that pairs with none by name goes with the plain one.
    ra, dec = header.find("ra|ra_deg") if ra is None else ra, header.find("dec|dec_deg") if dec is None else dec
    return fitting or ([] if ra is None or dec is None or ra == dec else [(ra, dec)])


def _last_resorts(header: Header, ra: int | None, dec: int | None) -> list[Pair]:
    pairs = [pair for pair in columns.unusual_pairs(header) if ra in (None, pair[0]) and dec in (None, pair[1])]
    if not pairs:
        raise InputError(
            f"{header.origin}: cannot tell which columns hold the position. Name them with --ra and --dec. "
            f"The columns are {some_of(header.names, 30)}."
        )
    return pairs


def _best(header: Header, pairs: list[Pair], surveys: list[Pair], notes: Notes, *, surveys_first: bool) -> Pair:
    filled = [pair for pair in pairs if len(pairs) == 1 or not _is_empty(header, pair)] or pairs
    main = [pair for pair in filled if set(pair) <= set(header.with_ucd(f"pos.*{columns.MAIN_UCD}"))]
    stored, plain = (
        [(ra, dec) for ra, dec in filled if ra in header.find_all(names[0]) and dec in header.find_all(names[1])]
        for names in (STORED.position, PLAIN)
    )
    own = [pair for pair in filled if not header.keys[pair[0]].startswith("_")]  # not VizieR's computed copies
    both = [pair for pair in plain if pair in main]
    survey = [pair for pair in surveys if pair in filled][:1]
    best = stored or both or plain + main or (survey if surveys_first else []) or own or filled
    if len(best) > 1:
        best = _settled(header, best, survey)
    if others := [" and ".join(dict.fromkeys(header.names[at] for at in pair)) for pair in pairs if pair != best[0]]:
        notes.note(
            f"{header.short_origin}: the position is {header.listed(list(dict.fromkeys(best[0])))}, not "
            f"{some_of(others, 4)}. --ra and --dec choose another."
        )
    return best[0]


def _settled(header: Header, pairs: list[Pair], survey: list[Pair]) -> list[Pair]:
    """Of positions that rank alike, those that may be used, best first. Raises InputError if they differ."""
    old = [pair for pair in pairs if re.search(OLD_EQUINOX_IN_NAME, header.full_keys[pair[0]])]
    modern = [pair for pair in pairs if pair not in old and not columns.is_galactic(header, pair[0])] or pairs
    mains = header.with_ucd(f"pos.*{columns.MAIN_UCD}")
    standard = [pair for pair in modern if re.fullmatch(_STANDARD_RA, header.keys[pair[0]]) or pair[0] in mains]
    for group in filter(None, (modern, [pair for pair in modern if pair in survey], standard)):
        positions = sorted((_at(header, pair) for pair in group), key=lambda each: _demerits(header, each))
        first, *rest = (_with_shown_units(header, each, group, Notes(silent=True), Precedent()) for each in positions)
        if all(_agree(header, first, other, whole_file=True) for other in rest):
            return [position.pair for position in positions]
    choices = [f"--ra {header.names[ra]} --dec {header.names[dec]}" for ra, dec in pairs]
    raise InputError(f"{header.origin} has more than one position. Choose with {' or '.join(choices[:6])}.")


def _at(header: Header, pair: Pair) -> Position:
    return columns.with_parts(header, *pair)


def _context(header: Header, position: Position) -> Context:
    return Context(header, ColumnOptions(), Notes(silent=True), position, None, None, exported=False)


def _degrees(header: Header, positions: Sequence[Position], *, whole_file: bool = False) -> Iterator[list[Floats]]:
    """For each batch, or only for the first rows: each position's RA and Dec, of shape (rows, 2). NaN if unreadable."""
    sample = Batch(np.arange(len(header.sample[0])), header.sample)
    as_written = [position.dec for position in positions if position.dec_rest]
    readers = [read_degrees(_context(header, position)) for position in positions]
    for batch in _whole_file(header, as_written) if whole_file else [sample]:
        yield [read(Cells(header, batch)) for read in readers]


def _is_empty(header: Header, pair: Pair) -> bool:
    """Whether a position's RA is missing in every row."""
    arrays = chain([header.sample[pair[0]]], (batch.arrays[pair[0]] for batch in _whole_file(header)))
    return not any((np.isfinite(each.values) | each.unreadable).any() for each in map(to_numbers, arrays))


def _whole_file(header: Header, as_written: Sequence[int] = ()) -> Iterator[Batch]:
    """The file's batches, which are not read until the first is asked for."""
    yield from header.source.read(as_written)


def _steps_deg(header: Header, position: Position, degrees: Floats) -> Floats:
    """The step to which each of a position's coordinates seems to have been rounded, to at most `_COARSEST_DEG`."""
    steps = []
    for place, values in zip(position.pair, degrees[np.isfinite(degrees).all(axis=1)][:100].T, strict=True):
        counts = values / _STEPS_DEG[:, None]
        fitting = _STEPS_DEG[(abs(counts - np.round(counts)) < 1e-3).all(axis=1)]
        steps.append(max(fitting.max(initial=0), 2**-15 if header.columns[place].type == "real" else 1e-9))
    return np.minimum(steps, _COARSEST_DEG)


def _demerits(header: Header, position: Position) -> tuple[int, float]:
    """What ranks positions that agree: the rows that each lacks, then its rounding."""
    (degrees,) = next(_degrees(header, [position]))
    return int(np.isnan(degrees).any(axis=1).sum()), float(_steps_deg(header, position, degrees).sum())


def _offsets_deg(first: Floats, second: Floats) -> Floats:
    """The differences in RA and Dec, in the rows that have both positions."""
    offsets = abs((first - second + 180) % 360 - 180)
    return offsets[np.isfinite(offsets).all(axis=1)]


def _agree(header: Header, first: Position, second: Position, *, whole_file: bool = False) -> bool:
    """Whether two positions are the same but for rounding, in the rows that have both."""
    compared = lacking = 0
    for one, other in _degrees(header, [first, second], whole_file=whole_file):
        steps = np.maximum(_steps_deg(header, first, one), _steps_deg(header, second, other))
        offsets = _offsets_deg(one, other)
        if (offsets > 1.01 * steps).any():
            return False
        compared += len(offsets)
        lacking += int(np.isfinite(other).all(axis=1).sum()) - len(offsets)
    return compared > 0 or lacking == 0


def _with_shown_units(
    header: Header, position: Position, others: list[Pair], notes: Notes, precedent: Precedent
) -> Position:
    """The position with the units that another one shows it to be in, if the file does not state them."""
    name = header.keys[position.ra]
    if (not others and name not in precedent.units) or states_unit(_context(header, position)):
        return position
    for pair in (each for each in others if each != position.pair):
        own, other = next(_degrees(header, [position, _at(header, pair)]))
        for units, factors in _UNITS.items():
            as_written, scaled = ((_offsets_deg(own * each, other) < _TWIN_DEG).all(axis=1) for each in (1, factors))
            if not (scaled.size and scaled.mean() >= 0.9 and as_written.mean() < 0.5):
                continue
            unit = "radians" if "rad" in units else "hours"
            start = f"{header.listed(list(pair))} show that {header.names[position.ra]} is in {unit}"
            if precedent.edition == 1:
                notes.warn(
                    f"{header.origin}: {start}, but it is read as degrees, like the catalogue's earlier rows. "
                    "Load all the files again with --replace."
                )
                return position
            notes.note(f"{header.short_origin}: {start}. --position-unit says otherwise.")
            precedent.units[name] = ",".join(units)
            return replace(position, units=precedent.units[name])
    return replace(position, units=precedent.units.get(name, ""))
