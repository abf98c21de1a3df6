"""Space-separated tables in which a missing value is only blank, so that rows differ in their number of words.

Counting words cannot tell which value is missing. Such a table is read only if its columns line up under their
names, or if all that varies is a last column of comments.
"""

import re
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import Column
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.fixed_width import Span, slices
from xmatch_db.formats.readers.layout import SPACES, below_header, names_positions, sample_lines, to_row
from xmatch_db.formats.readers.lines import MAX_LINE_BYTES, Line, line_arrays
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Batch, Source

# A name is a word with any unit in brackets, as in `RA (deg)`; or else words with single spaces between, as in `V mag`.
_NAME_PATTERNS = (r"\S+(?: [(\[][^\s()\[\]]*[)\]])?", r"\S+(?: \S+)*")
_COMMENTS = re.compile(r"(?i)comments?|notes?|remarks?")
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_SEXAGESIMAL = r"[-+]?\d{1,3} +\d\d?(\.\d*| +\d\d?(\.\d*)?)?"


def read_ragged(file: File, end: int | None) -> Source | None:
    """Read the rows up to byte `end`, under a header that names a position. Returns None if in doubt about a row."""
    sample = sample_lines(file)
    rows = [to_row(line, SPACES) for line in sample]
    first = next((at for at, row in enumerate(rows) if row.is_data and len(row.cells) > 1), 0)
    header = next((row for row in reversed(rows[:first]) if names_positions(row.cells)), None)
    if header is None:
        return None
    text = re.sub(r"^ *[#%]+", lambda mark: " " * len(mark[0]), header.line.text)
    for pattern in _NAME_PATTERNS:
        words = list(re.finditer(pattern, text))
        names = [word[0] for word in words]
        if not names_positions(names):
            continue
        units, start = below_header(sample, header._replace(cells=names), SPACES, len(names))
        body = partial(_body, file, start, end, header.line)
        if spans := _spans([word.span() for word in words], body()):
            cut, how = partial(slices, spans=spans), "by its place under the header"
        elif _COMMENTS.fullmatch(names[-1]):
            cut, how = partial(_words_and_comment, count=len(names)), f"by counting words up to {names[-1]}"
        else:
            continue
        if all(_is_sound(cut(batch)) for batch in body()):
            file.notes.note(f"Read each value of {file.origin} {how}, since not every row has a word for each column.")
            fields = [Field(described(Column(name), unit)) for name, unit in zip(names, units, strict=True)]
            return textual_source(file, fields, lambda: _numbered(map(cut, body())), {}, delimiter=" ")  # noqa: B023
    return None


def _body(file: File, start: int, end: int | None, header: Line) -> Iterator[pa.Array]:
    """Yield the lines that are rows: not blank, comments, rules, or the header again."""
    for text in line_arrays(file, start, end):
        is_other = pc.match_substring_regex(text, r"^\s*#|^[-=+\s\x1a]*$")
        yield text.filter(pc.invert(pc.or_(is_other, pc.equal(text, header.text))))


def _numbered(batches: Iterator[list[pa.Array]]) -> Iterator[Batch]:
    done = 0
    for arrays in batches:
        yield Batch(np.arange(done + 1, done + len(arrays[0]) + 1), arrays)
        done += len(arrays[0])


def _spans(names: list[Span], body: Iterator[pa.Array]) -> list[Span] | None:
    """The characters of each column, or None unless a strip that is blank in every line parts each name from the next.

    Where there are several such strips, as beside the parts of `03 32 26.9`, the widest is the border.
    """
    is_filled = np.zeros(names[-1][1], bool)
    is_padded = any(right[0] - left[1] > 1 for left, right in pairwise(names))
    for text in body:
        if pc.match_substring_regex(text, r'\t|(^| )"').true_count:
            return None
        is_padded |= pc.match_substring_regex(text, r"\S  +\S").true_count > 0
        plain = pc.replace_substring_regex(text, "[^ -~]", "x")  # one byte for each character
        for place in np.flatnonzero(~is_filled).tolist():
            is_filled[place] = pc.match_substring_regex(slices(plain, [(place, place + 1)])[0], "[^ ]").true_count > 0
    if not is_padded:
        return None
    borders = []
    for left, right in pairwise(names):
        between = "".join("x" if filled else " " for filled in is_filled[left[1] : right[0]])
        strips = sorted(re.finditer(" +", between), key=lambda strip: -len(strip[0]))
        if not strips or (strips[1:] and len(strips[0][0]) == len(strips[1][0])):
            return None
        borders.append(left[1] + strips[0].start())
    return list(pairwise([0, *borders, MAX_LINE_BYTES]))


def _words_and_comment(text: pa.Array, count: int) -> list[pa.Array]:
    """The first `count - 1` words of each line, and the rest. None at all if a row may have lost or gained a word."""
    parts = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(text), max_splits=count - 1)
    if pc.less(pc.list_value_length(parts), count - 1).true_count:
        return []
    filled = pc.list_slice(parts, 0, count, return_fixed_size_list=True)
    arrays = [pc.list_element(filled, place) for place in range(count)]
    return [] if pc.match_substring_regex(arrays[-1], rf"^{_NUMBER}(\s|$)").true_count else arrays


def _is_sound(arrays: list[pa.Array]) -> bool:
    """Whether there are cells, and none holds several numbers, as it does if the header lacks a column's name."""
    return bool(arrays) and not any(
        pc.and_not(
            pc.match_substring_regex(cells, rf"^ *{_NUMBER}( +{_NUMBER})+ *$"),
            pc.match_substring_regex(cells, rf"^ *{_SEXAGESIMAL}( +{_SEXAGESIMAL})? *$"),
        ).true_count
        for cells in arrays
    )
