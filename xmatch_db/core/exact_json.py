"""Arrays and plain objects as JSON, bit for bit. Unlike a pickle, reading it can run no code."""

import base64
import json
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np


def dumps(value: Any) -> bytes:
    """The JSON of a value. An object is stored under its class's name, with its attributes."""
    return json.dumps(_plain(value)).encode()


def loads(stored: bytes, classes: Iterable[type]) -> Any:
    """The value that `dumps` stored. Raises KeyError if it holds an object of none of these classes."""
    known = {each.__name__: each for each in classes}

    def restored(tagged: dict[str, Any]) -> Any:
        ((tag, parts),) = tagged.items()
        if tag == "array":
            return np.frombuffer(base64.b64decode(parts[2]), parts[0]).reshape(parts[1]).copy()
        if tag == "bytes":
            return base64.b64decode(parts)
        if tag in ("tuple", "dict", "Counter"):
            return tuple(parts) if tag == "tuple" else dict(parts) if tag == "dict" else Counter(dict(parts))
        made: Any = object.__new__(known[tag])
        vars(made).update(parts)
        return made

    return json.loads(stored, object_hook=restored)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        return {"array": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, tuple):
        return {"tuple": list(map(_plain, value))}
    items = value.items() if isinstance(value, dict) else vars(value).items()
    return {type(value).__name__: [[_plain(key), _plain(each)] for key, each in items]}
