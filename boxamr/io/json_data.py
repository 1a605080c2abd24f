"""JSON that also holds NumPy arrays, exactly. Reading it can run no code."""

import base64
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_ARRAY = "__array__"


def _plain(value: Any, where: str) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcSU":
        content = base64.b64encode(value.tobytes()).decode()
        shape = value.shape if isinstance(value, np.ndarray) else None
        return {_ARRAY: content, "dtype": value.dtype.str, "shape": shape}
    if isinstance(value, Mapping) and all(isinstance(k, str) and k != _ARRAY for k in value):
        return {key: _plain(item, f"{where}[{key!r}]") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, f"{where}[{n}]") for n, item in enumerate(value)]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(
        f"{where} cannot be saved: it is a {type(value).__name__}, and only numbers, strings, "
        "None, NumPy arrays, lists, and dicts with string keys can"
    )


def _revived(table: dict[str, Any]) -> Any:
    if _ARRAY not in table:
        return table
    values = np.frombuffer(base64.b64decode(table[_ARRAY]), table["dtype"])
    return values[0] if table["shape"] is None else values.reshape(table["shape"]).copy()


def dumps(value: Any, name: str = "the data") -> str:
    return json.dumps(_plain(value, name), indent=1)


def loads(text: str) -> Any:
    return json.loads(text, object_hook=_revived)
