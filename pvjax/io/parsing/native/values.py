"""What the readers of HDF5 and MATLAB share: NumPy's arrays as nodes, and their cost."""

from typing import Any

import numpy as np

from pvjax.io import limits
from pvjax.io.parsing.nodes import Array, Group, Node, Unreadable

_NODE_BYTES = 64  # so that links cannot multiply empty arrays without end


class Allowance:
    """Counts what a file unpacks to, before the memory for it is taken."""

    def __init__(self, file_size: int) -> None:
        self._file_size, self._spent = file_size, 0

    def spend(self, size: int) -> None:
        self._spent += size + _NODE_BYTES
        limits.check_unpacked(self._spent, self._file_size, "Split it, or save it uncompressed.")


def to_node(values: Any) -> Node:
    """Numbers, texts, records, or arrays of those."""
    values = np.asarray(values)
    if values.dtype.names:
        return Group({name: to_node(values[name]) for name in values.dtype.names}, is_table=True)
    if values.dtype.kind in "SUO":
        items = values.ravel().tolist()
        if all(isinstance(item, str | bytes) for item in items):
            return Array(np.array(list(map(to_text, items)), object).reshape(values.shape))
        if all(isinstance(item, np.ndarray) for item in items):
            return list(map(to_node, items))
    if values.dtype.kind == "f":
        return Array(values.astype(np.float64, copy=False))
    if values.dtype.kind in "iub":
        return Array(values.astype(values.dtype.newbyteorder("="), copy=False))
    return Unreadable("it holds neither real numbers nor text")


def to_text(value: str | bytes) -> str:
    """Without the blanks that pad texts to one length."""
    content = value if isinstance(value, bytes) else value.encode("utf-8", "surrogateescape")
    try:
        return content.decode().rstrip("\0 ")
    except UnicodeDecodeError:
        return content.decode("latin-1").rstrip("\0 ")
