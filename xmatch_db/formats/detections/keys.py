"""Which ObI a detection belongs to, and its id there."""

import difflib
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import INTEGER_TYPES
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.interpretation.cells import Cells
from xmatch_db.formats.interpretation.context import is_none
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.values import to_mask, to_numbers, to_text
from xmatch_db.science.arrays import Array

MAX_LABEL_BYTES = 200


def find(header: Header, *names: str) -> int | None:
    """The place of the first of these columns that the file has, or None.

    Where a download has a column both for the master and for the observation, the observation's is taken.
    CSCview lists a master's columns first, and pandas adds .1 to a repeated name.
    """
    spelled = " ".join(header.names).lower()
    for name in names:
        if not all(word in spelled for word in name.split("_")):  # a shortcut: hundreds of names are absent
            continue
        for spelling in (f"observation_source.{name}", f"obi_source.{name}", f"o.{name}", f"{name}.1", name):
            if places := header.find_all(spelling):
                return places[-1]
    return None


def known_text(array: pa.Array) -> pa.Array:
    """A column as text, with null for dashes and words such as `null`, as among numbers."""
    text = to_text(array)
    values, unreadable = to_numbers(text)
    return pc.if_else(np.isnan(values) & ~unreadable, None, text)


def plain_obi(label: object) -> str:
    """An ObI's label in one spelling: trimmed, and in Unicode's NFKC form.

    Two spellings that look alike must be one ObI, or its reprocessing would count as a new observation.
    """
    return unicodedata.normalize("NFKC", str(label)).strip()


def as_bytes(text: pa.Array) -> Array:
    """Arrow text as a NumPy array of UTF-8 byte strings, in which null is empty."""
    return np.array(text.fill_null("").cast(pa.binary()).to_pylist(), "S")


@dataclass(frozen=True)
class Keys:
    """Where a file gives each detection's ObI, in columns or as one value for all rows, and its id within that ObI."""

    header: Header
    obi_places: tuple[int, ...]  # these columns' values are joined by dots: obsid 8941 and obi 1 give 8941.1
    obi_value: str | None
    id_place: int | None

    @classmethod
    def choose(cls, header: Header, obi: str | None, id_name: str | None, notes: Notes) -> "Keys":
        """Find the key columns from `--obi` and `--id`, or else by their usual names.

        An `obi` that names no column is taken as the ObI of every row.
        """
        own = tuple(place for place in (find(header, "obsid"), find(header, "obi")) if place is not None)
        if id_name is None:
            id_place = find(header, "source_id", "region_id", "id")
        else:
            id_place = None if is_none(id_name) else header.require("--id", id_name)
        if obi is None:
            if not own:
                raise InputError(
                    f"{header.origin} has no column obi or obsid. Name the column with --obi, or give the ObI of the "
                    "whole file, such as --obi 8941.1."
                )
            return cls(header, own, None, id_place)
        if (place := header.look_up(obi)) is not None:
            # `obi` only counts within an ObsID.
            return cls(header, own if own[1:] == (place,) else (place,), None, id_place)
        _check_constant(header, obi, own, notes)
        return cls(header, (), plain_obi(obi), id_place)

    @property
    def places(self) -> list[int]:
        """The places of the columns that hold the ObI and the id."""
        return [*self.obi_places, *([] if self.id_place is None else [self.id_place])]

    @property
    def as_written(self) -> list[int]:
        """The places of the key columns to read as text: as numbers, 8941.1 and 8941.10 would be one ObI."""
        return [place for place in self.places if self.header.columns[place].type not in INTEGER_TYPES]

    @property
    def summary(self) -> dict[str, str]:
        """Where the ObI and the id come from, in words for the user."""
        names = self.header.names
        return {
            "ObI": ".".join(names[place] for place in self.obi_places) or f"{self.obi_value} for every row",
            "id": "numbered within each ObI" if self.id_place is None else names[self.id_place],
        }

    def obis(self, cells: Cells) -> Array:
        """Each row's ObI, as bytes. A label that is missing, rounded or too long rejects its row."""
        if self.obi_value is not None:
            return np.full(cells.length, self.obi_value.encode())
        parts = [_labels(cells, place, "ObI", whole=len(self.obi_places) > 1) for place in self.obi_places]
        labels = pc.dictionary_encode(pc.binary_join_element_wise(*parts, ".").fill_null(""))
        plain = [plain_obi(label).encode() for label in labels.dictionary.to_pylist()]
        return np.array(plain, "S")[labels.indices.to_numpy()]

    def ids(self, cells: Cells) -> Array:
        """Each row's id, as bytes; all empty if the file has no id column."""
        if self.id_place is None:
            return np.full(cells.length, b"")
        return as_bytes(_labels(cells, self.id_place, "id", whole=True))


def _check_constant(header: Header, obi: str, own: tuple[int, ...], notes: Notes) -> None:
    """Check an `--obi` that names no column, before it is taken as the ObI of every row.

    A misspelt column name must not quietly put many observations into one.
    """
    if not obi or "\0" in obi or len(obi.encode()) > MAX_LABEL_BYTES:
        raise UsageError(f"--obi takes a column's name, or an ObI of 1 to {MAX_LABEL_BYTES} bytes: got {obi!r}.")
    if several := [place for place in own if len(pc.unique(header.sample[place])) > 1]:
        raise InputError(
            f"{header.origin} has no column {obi!r}, and cannot be one ObI of that name, since "
            f"{header.listed(several)} has several values. Leave out --obi."
        )
    if close := difflib.get_close_matches(obi.lower(), header.keys, 1, 0.8):
        notes.warn(f"{header.origin} has no column {obi!r}, so that is the ObI of every row. Did you mean {close[0]}?")


def _labels(cells: Cells, place: int, what: str, *, whole: bool) -> pa.Array:
    text = to_text(cells.arrays[place])
    if cells.header.columns[place].type != "text":
        text = pc.replace_substring(known_text(text), ",", ".")
        if whole:  # a table library writes 7 as 7.0
            text = pc.replace_substring_regex(text, r"\.0+$", "")
        rounded = to_mask(pc.match_substring_regex(text, r"[eE]\+?\d\d"))
        cells.reject(rounded, place, "has {value}, which has lost digits", "Save the column as integers or text.")
    cells.reject(
        to_mask(text.is_null()), place, f"has no {what}", "--id none numbers the rows." if what == "id" else ""
    )
    too_long = to_mask(pc.greater(pc.binary_length(text), MAX_LABEL_BYTES))
    cells.reject(too_long, place, f"has an {what} of more than {MAX_LABEL_BYTES} bytes")
    return text
