"""VizieR's and CSCview's text output, which describe each column in a `#Column` line above the table."""

import re
from dataclasses import dataclass, field

from xmatch_db.core.columns import Column
from xmatch_db.formats.readers.choice import Candidate, choose_table
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.fixed_width import fortran_type
from xmatch_db.formats.readers.frames import declared_frame, described_frames, table_frames
from xmatch_db.formats.readers.layout import Layout, is_rule, split
from xmatch_db.formats.readers.lines import Line, lines
from xmatch_db.formats.readers.splitting import split_cells
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Frame, Source

_TAIL_BYTES = 65536


@dataclass
class _Table:
    name: str = ""
    fields: list[Field] = field(default_factory=list)
    top: list[Line] = field(default_factory=list)  # the names, then perhaps units and dashes, then the first row
    end: int | None = None

    @property
    def is_ruled(self) -> bool:
        return len(self.top) > 2 and is_rule(self.top[2].text)


def read_vizier(file: File) -> Source | None:
    """Read one table of VizieR's or CSCview's text output.

    Returns None if the names above the rows differ from those of the `#Column` lines, as after editing.
    """
    tables, systems = _outline(file)
    if not tables:
        raise file.damaged("it ends before its table begins")
    candidates = [
        Candidate(at, one.name, [item.column.name for item in one.fields], len(one.top) > (3 if one.is_ruled else 1))
        for at, one in enumerate(tables)
    ]
    table = tables[choose_table(file, candidates)]
    names = [item.column.name for item in table.fields]
    delimiter = next((mark for mark in "\t;|," if split(table.top[0].text, mark) == names), None)
    if delimiter is None:
        return None
    fields, start = table.fields, table.top[0].end
    if table.is_ruled:
        units = [*split(table.top[1].text, delimiter), *[""] * len(names)]
        fields = [Field(described(item.column, unit), item.declared) for item, unit in zip(fields, units, strict=False)]
        start = table.top[2].end
    _warn_if_truncated(file)
    # Neither service quotes its values, and a value may well start with a quotation mark.
    layout = Layout(delimiter, names, [], start, has_quotes=delimiter == ",")
    cells = split_cells(file, layout, table.end, quiet=True)
    return textual_source(file, fields, cells, _frames([item.column for item in fields], systems))


def _outline(file: File) -> tuple[list[_Table], list[Frame]]:
    tables, systems = [], []
    offset: int | None = 0
    while offset is not None:
        table = _Table()
        for line in lines(file, offset):
            if table.top and line.text.startswith("#"):
                break
            kind, *parts = [part.strip() for part in line.text.split("\t")]
            if kind == "#Column" and len(parts) >= 2:
                table.fields.append(_field(*parts))
            elif kind == "#Coosys" and len(parts) >= 2 and (frame := _coosys(*parts[:2])):
                systems.append(frame)
            elif kind.startswith("#Name:"):
                table.name = kind.removeprefix("#Name:").strip()
            elif table.fields and not kind.startswith("#") and (line.text.strip() or len(table.top) == 1):
                table.top.append(line)
                if len(table.top) > 3:
                    break
        if not table.top:
            break
        tables.append(table)
        offset = table.end = file.find(re.compile(rb"(?<=[\r\n])#(Table|RESOURCE|Column)\b"), table.top[0].start)
    return tables, systems


def _field(name: str, form: str, description: str = "", *details: str) -> Field:
    unit = ucd = ""
    for detail in details:
        if quoted := re.fullmatch(r'\["(.*)"\]', detail):
            unit = quoted[1]
        elif bracketed := re.fullmatch(r"\[(?:ucd=)?(.*)\]", detail):
            ucd = bracketed[1]
    is_flag = form == "(A5)" and name.endswith("_flag")  # CSCview's TRUE and FALSE
    return Field(described(Column(name), unit, description, ucd), "boolean" if is_flag else fortran_type(form[1:]))


def _coosys(label: str, words: str) -> Frame | None:
    """The frame in a `#Coosys` line, whose two parts are like "J2000:", "eq_FK5 J2000" or "H_2016.000:", "ICRS"."""
    system, _, equinox = words.partition(" ")
    epoch = re.search(r"_(\d{4}\.\d+):?$", label)
    return declared_frame(system, equinox, epoch and epoch[1])


def _frames(columns: list[Column], systems: list[Frame]) -> dict[int, Frame]:
    """The columns' frames, by place.

    The text does not say which #Coosys a column uses, so a column's own description comes first.
    """
    equatorial = {frame for frame in systems if frame.system in ("icrs", "fk5", "fk4")}
    own = described_frames(columns)
    if len(equatorial) != 1 or own:
        return own
    return table_frames(columns, equatorial.pop())


def _warn_if_truncated(file: File) -> None:
    tail = max(0, file.path.stat().st_size - _TAIL_BYTES)
    if file.find(re.compile(rb"\n#[^\n]*(truncated result|Table truncated|QUERY_STATUS=OVERFLOW)"), tail) is not None:
        file.notes.warn(
            f"VizieR cut {file.origin} short at its row limit, so sources are missing. "
            "Repeat the query with a higher limit."
        )
