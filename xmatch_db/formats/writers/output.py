"""What every writer is given."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xmatch_db.core.columns import Column

if TYPE_CHECKING:
    import pyarrow as pa

Value = bool | int | float | str


@dataclass(frozen=True)
class Output:
    """A table to be written: its name, columns, rows and metadata, such as a run's parameters."""

    name: str
    columns: Sequence[Column]
    batches: Iterable["pa.RecordBatch"]  # can be read once
    metadata: Mapping[str, Value]
    folder: Path  # for scratch files: the output's own disk has room, whereas /tmp may be memory
    status: str = ""  # of a service's answer: the QUERY_STATUS of a VOTable, OK or OVERFLOW


def plain_metadata(metadata: Mapping[str, Any]) -> dict[str, Value]:
    """The metadata as booleans, numbers and strings, which every format can hold. An item that is None is left out."""
    return {key: _plain(value) for key, value in metadata.items() if value is not None}


def _plain(value: Any) -> Value:
    if isinstance(value, bool):
        return value
    if isinstance(value, Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, Real) and not isinstance(value, Integral) and math.isfinite(value):
        return float(value)
    if isinstance(value, dict | list | tuple):
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)
