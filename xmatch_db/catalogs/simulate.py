"""Seeded catalogues with known truth, as files or as tables."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import pyarrow as pa

from xmatch_db.core.columns import CANONICAL, Column
from xmatch_db.core.errors import NameTakenError
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.formats import writers
from xmatch_db.science import simulation

_TRUTH = {
    "left_id": Column("left_id", "bigint", "", "source_id of a left source", "meta.id;meta.main"),
    "right_id": Column("right_id", "bigint", "", "source_id of its true counterpart", "meta.id"),
}
PARTS = ("left", "right", "truth")


def _parts(options: SkyOptions) -> dict[str, tuple[list[Column], list[pa.RecordBatch]]]:
    sky = simulation.simulate(options)
    return {
        part: ([(CANONICAL | _TRUTH)[name] for name in rows], [pa.record_batch(rows)])
        for part in PARTS
        for rows in [getattr(sky, part)]
    }


def _settings(options: SkyOptions) -> dict[str, Any]:
    values = {each.name: getattr(options, each.name) for each in fields(options)}
    return {name: value if isinstance(value, int | float) else str(value) for name, value in values.items()}


def as_tables(options: SkyOptions) -> dict[str, Any]:
    """Simulate a sky, and return its left and right catalogues and their true pairs as astropy tables, by part."""
    return {part: writers.to_astropy(*table, _settings(options)) for part, table in _parts(options).items()}


def as_files(options: SkyOptions, folder: str | os.PathLike[str], suffix: str, *, replace: bool) -> dict[str, Path]:
    """Simulate a sky into sim_left, sim_right and sim_truth in `folder`, and return their paths by part.

    `suffix` chooses the format. An existing file raises NameTakenError, unless `replace` is set.
    """
    paths = {part: Path(folder) / f"sim_{part}.{suffix.lstrip('.')}" for part in PARTS}
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path in paths.values():
        writers.check_output(path)
        if path.exists() and not replace:
            raise NameTakenError(f"{path} exists. Add --replace, or choose another folder with -o.")
    for part, table in _parts(options).items():
        writers.write_table(paths[part], *table, name=f"sim_{part}", metadata=_settings(options))
    return paths
