"""MATLAB files of versions 5 to 7, through SciPy. Version 7.3 is HDF5."""

import io
import struct
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from pvjax.io.parsing.native.values import Allowance, to_node
from pvjax.io.parsing.nodes import Group, Node, Unreadable

OBJECT = Unreadable(
    "it is a MATLAB object, such as a table, a string or a datetime. Save it as a struct, "
    "as char or as numbers"
)
SPARSE = Unreadable("it is sparse. Save it with full()")

_HEADER_BYTES, _COMPRESSED, _BLOCK = 128, 15, 2**16


def read_matlab(content: bytes) -> Node:
    _check_unpacked(content)
    variables = loadmat(io.BytesIO(content))
    return Group({k: _node(value) for k, value in variables.items() if not k.startswith("__")})


def _check_unpacked(content: bytes) -> None:
    """A compressed variable states no size that can be trusted, so its bytes are counted."""
    allowance, start = Allowance(len(content)), _HEADER_BYTES
    tag = struct.Struct("<II" if content[start - 2 : start] == b"IM" else ">II")
    while start < len(content):
        kind, size = tag.unpack_from(content, start)
        first, start = start + tag.size, start + tag.size + size
        if start > len(content):
            raise EOFError("it ends too early")
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            for at in range(first, start, _BLOCK):
                allowance.spend(len(unpacker.decompress(content[at : min(at + _BLOCK, start)])))


def _node(value: Any) -> Node:
    if isinstance(value, MatlabOpaque):
        return OBJECT
    if isinstance(value, MatlabFunction) or value is None:
        return Group({})
    if isinstance(value, str):  # SciPy's way to report a variable that it cannot read
        raise ValueError(value)
    if not isinstance(value, np.ndarray):
        return SPARSE
    if names := value.dtype.names:
        structs: list[Node] = [
            Group({name: _node(item[name]) for name in names}) for item in value.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind == "O":
        return cells([_node(item) for item in value.ravel()], value.shape)
    return to_node(value.squeeze())


def cells(items: list[Node], shape: tuple[int, ...]) -> Node:
    """A cell array, from its items row by row. One with rows and columns is a list of rows."""
    if len(shape) != 2 or min(shape) < 2:
        return items
    return [items[start : start + shape[1]] for start in range(0, len(items), shape[1])]
