"""Which table to read from a file that holds several."""

from collections.abc import Sequence
from typing import NamedTuple

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import some_of
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.layout import names_positions


class Candidate(NamedTuple):
    """One of the tables in a file, with what is needed to choose among them."""

    number: int  # as STILTS counts: a FITS file's HDU, or else the table's place, from 0
    name: str
    column_names: list[str]
    has_rows: bool

    @property
    def label(self) -> str:
        """The table's name in messages, such as `#1 (SOURCES)`."""
        return f"#{self.number} ({self.name})" if self.name else f"#{self.number}"


def choose_table(file: File, tables: Sequence[Candidate]) -> int:
    """The index in `tables` of the table that the path's `#` asks for, or else of the first with positions and rows."""
    if wanted := file.wanted_table.lower():
        for keys in ([str(table.number) for table in tables], [table.name.lower() for table in tables]):
            if keys.count(wanted) == 1:
                return keys.index(wanted)
        labels = some_of([table.label for table in tables])
        raise InputError(f"{file.origin} names no single table. Choose by number from {labels}.")
    best = max(range(len(tables)), key=lambda at: (names_positions(tables[at].column_names), tables[at].has_rows))
    if others := [table for at, table in enumerate(tables) if at != best and table.has_rows]:
        number = others[0].number
        remedy = f"give `table={number}`" if file.is_upload else f"add #{number} to the path"
        file.notes.warn(
            f"{file.origin} holds several tables. Read {tables[best].label} and not "
            f"{some_of([table.label for table in others])}. To choose, {remedy}."
        )
    return best
