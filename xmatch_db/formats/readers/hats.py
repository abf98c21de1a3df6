"""HATS trees: a Parquet file, or a folder of them, for each HEALPix tile."""

import csv
import re
from dataclasses import replace
from pathlib import Path

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.parquet import read_parquet
from xmatch_db.formats.source import Source

PROPERTY_FILES = ("hats.properties", "properties", "collection.properties")
_TILE = re.compile(r"Norder=(\d+)/Dir=\d+/Npix=(\d+)")


def read_hats(folder: File) -> Source | None:
    """Read all the tiles of a HATS catalogue or collection as one table. Returns None if the folder is neither."""
    root = folder.path
    if primary := re.search(r"(?m)^hats_primary_table_url *= *(.+)$", _text(folder, root / "collection.properties")):
        root = _inside(folder, root / primary[1].strip())
    dataset = root / "dataset" if (root / "dataset").is_dir() else root
    tiles: dict[tuple[int, int], list[Path]] = {}
    for path in dataset.glob("Norder=*/Dir=*/Npix=*"):
        if tile := _TILE.match(path.relative_to(dataset).as_posix()):
            members = sorted(path.glob("[!._]*")) if _inside(folder, path).is_dir() else [path]
            tiles.setdefault((int(tile[1]), int(tile[2])), []).extend(filter(_is_data, members))
    parts = [
        replace(folder, path=_inside(folder, path), origin=str(path)) for at in sorted(tiles) for path in tiles[at]
    ]
    if not parts:
        return None
    rows = csv.DictReader(_text(folder, root / "partition_info.csv").splitlines())
    listed = {(row.get("Norder"), row.get("Npix")) for row in rows}
    if missing := listed - {(str(order), str(pixel)) for order, pixel in tiles}:
        folder.notes.warn(
            f"{folder.origin} lacks {plural(len(missing), 'tile')} of the {len(listed):,} in its partition_info.csv, "
            "so part of the sky is missing. Download the rest if you need it."
        )
    return read_parquet(folder, parts)


def _is_data(path: Path) -> bool:
    return path.suffix not in (".crc", ".md5", ".html")


def _inside(folder: File, path: Path) -> Path:
    if not path.resolve().is_relative_to(folder.path.resolve()):
        raise InputError(f"{path} leads outside {folder.origin}, and is not followed. Copy it into the tree.")
    return path


def _text(folder: File, path: Path) -> str:
    return _inside(folder, path).read_text("utf-8", "replace") if path.is_file() else ""
