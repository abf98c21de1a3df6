"""The CSC cross-match program's five output files (Rots 2025, §11.3), and the listing that -prtall asks for."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from xmatch_db.formats.csc_xmatch.inputs import MemoSource
from xmatch_db.formats.writers.files import check_writable, replacing

# Of these names, only AmbiguousXmatchListRaw is given in the memo.
FILE_NAMES = (
    "UniqueXmatchList",
    "AmbiguousXmatchList",
    "AmbiguousXmatchListRaw",
    "AmbiguousSourcesCat0",
    "AmbiguousSourcesCat1",
)


@dataclass(frozen=True)
class MemoPair:
    """A pair of sources that was considered for a match. Their ellipses are in arcsec, with the major axis first."""

    sources: tuple[MemoSource, MemoSource]
    match_class: str | None  # None if it is no match
    bf_type: str
    probability: float
    separation_arcsec: float
    norm_separation: float
    set1_probability: float  # 0 if set 1 does not keep the pair
    set2_probability: float
    is_rival: tuple[bool, bool] = (False, False)  # for each source: a strong rival of one of its ambiguous pairs


def check_folder(folder: Path) -> None:
    """Raise `InputError` unless all five output files can be written in `folder`."""
    for name in FILE_NAMES:
        check_writable(folder / name)


def write_files(folder: Path, field: str, pairs: Sequence[MemoPair]) -> dict[str, int]:
    """Write all five files, even if empty, so that none is left from an earlier field. Returns their record counts."""
    ambiguous = [pair for pair in pairs if pair.match_class == "a"]
    contents = (
        [pair_record(field, pair) for pair in pairs if pair.match_class not in (None, "a")],
        [pair_record(field, pair) for pair in ambiguous if pair.bf_type == "e"],
        [pair_record(field, pair) for pair in ambiguous if pair.bf_type == "r"],
        list(_source_records(pairs, 0)),
        list(_source_records(pairs, 1)),
    )
    with ExitStack() as stack:  # no file is replaced until all are written
        for name, records in zip(FILE_NAMES, contents, strict=True):
            file = stack.enter_context(replacing(folder / name))
            file.writelines(f"{record}\n".encode() for record in records)
            file.flush()
    return dict(zip(FILE_NAMES, map(len, contents), strict=True))


def pair_record(field: str, pair: MemoPair) -> str:
    """A pair's tab-separated line: the field, both sources, Bayes factor type, class, probability and separations."""
    sources = [cell for source in pair.sources for cell in _source_cells(source)]
    numbers = _fixed(pair.probability, pair.separation_arcsec, pair.norm_separation)
    return "\t".join([field, *sources, pair.bf_type, pair.match_class or "-", *numbers])


def _source_cells(source: MemoSource) -> list[str]:
    """A source's cells in a pair's record. The memo lists the type twice: after the id, and at the end."""
    name, source_type, ra_deg, dec_deg, *ellipses = source
    shapes = [f"{value or 0:.6g}" for value in ellipses]
    return [name, source_type, f"{round(ra_deg, 8) % 360:.8f}", f"{dec_deg:.8f}", *shapes, source_type]


def _source_records(considered: Iterable[MemoPair], side: int) -> Iterator[str]:
    """A line for each ambiguous source of one catalogue, with its ambiguous pairs and their strong rivals."""
    by_source = defaultdict(list)
    for pair in considered:
        if pair.match_class == "a" or pair.is_rival[side]:
            by_source[pair.sources[side][:2]].append(pair)
    for name_and_type, pairs in sorted(by_source.items()):
        cells = list(name_and_type)
        for pair in sorted(pairs, key=lambda pair: -pair.set2_probability):
            numbers = (pair.set2_probability, pair.set1_probability, pair.separation_arcsec, pair.norm_separation)
            cells += [*pair.sources[1 - side][:2], pair.bf_type, *_fixed(*numbers)]
        yield "\t".join(cells)


def _fixed(*numbers: float) -> list[str]:
    return [f"{number:.6f}" for number in numbers]
