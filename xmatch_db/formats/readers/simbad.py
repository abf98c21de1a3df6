"""SIMBAD's lists of objects as text, with tabs, bars or semicolons between the values."""

import re

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.fixed_width import check_row_count
from xmatch_db.formats.readers.frames import declared_frame
from xmatch_db.formats.readers.layout import Layout, is_rule, split
from xmatch_db.formats.readers.lines import lines
from xmatch_db.formats.readers.splitting import split_cells
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Frame, Source

_HEADER = re.compile(r'[ "]*#[ "]*([\t|;,])')
_COORDINATES = re.compile(r"coord\d \((\w+),(\S+)/(\S+)\)")  # frame, epoch and equinox
_UCDS = {"identifier": "meta.id;meta.main", "typ": "src.class"}


def read_simbad(file: File) -> Source | None:
    """Read a list from SIMBAD, in which `~` is a missing value. Returns None if the file only quotes one."""
    stated, rows = None, lines(file)
    for header in rows:
        if count := re.match(r'"?Number of objects : (\d+)', header.text):
            stated = int(count[1])
        elif found := _HEADER.match(header.text):
            break
    else:
        if file.find(re.compile(rb"Coordinates\(ICRS")) is None:
            return None
        raise InputError(
            f"{file.origin} is SIMBAD's page on one object, not a table. Ask SIMBAD for a list, or for a VOTable."
        )
    delimiter, below = found[1], next(rows, header)
    names = split(header.text, delimiter)
    fields = [Field(described(Column(name), _unit(name), ucd=_UCDS.get(name)), null="~") for name in names]
    is_ruled = is_rule(below.text.replace('"', ""))
    # SIMBAD quotes no value, and a name may hold a quotation mark. A spreadsheet that saved the list again does quote.
    has_quotes = delimiter == "," or '"' in header.text
    layout = Layout(delimiter, names, [], (below if is_ruled else header).end, has_quotes=has_quotes)
    end = file.find(re.compile(rb'(?<=[\r\n])"?={20}'), layout.start - 1)
    frames = {place: frame for place, name in enumerate(names) if (frame := _frame(name))}
    cells = split_cells(file, layout, end, quiet=True)
    source = textual_source(file, fields, cells, frames, delimiter=delimiter)
    check_row_count(file, source, stated, "its header")
    return source


def _unit(name: str) -> str:
    return "mag" if name.startswith("Mag ") else "arcsec" if name == "dist(asec)" else ""


def _frame(name: str) -> Frame | None:
    """The frame in a column's name, such as `coord1 (ICRS,J2000/2000)`."""
    if not (found := _COORDINATES.fullmatch(name)):
        return None
    return declared_frame("galactic" if found[1].lower() == "gal" else found[1], found[3], found[2])
