"""HDF5 files, through h5py. These include netCDF-4, and MATLAB files of version 7.3.

Only the file's own bytes are read: no external link, external storage or virtual dataset.
"""

import io
import posixpath
import re
from typing import Any

import h5py
import numpy as np

from pvjax.io.parsing.native import matlab
from pvjax.io.parsing.native.values import Allowance, to_node, to_text
from pvjax.io.parsing.nodes import Array, Group, Node, Unreadable

_ELSEWHERE = Unreadable("it refers to other files or datasets, which is not followed")
_PANDAS = Unreadable("it is from pandas' to_hdf, which pickles. Save it with to_parquet")
# The bookkeeping of MATLAB, netCDF, NeXus and PyTables.
_INTERNAL = re.compile(
    r"_.*|MATLAB_.*|H5PATH|NX_class|CLASS|NAME|VERSION|TITLE|FLAVOR|FILTERS|NROWS|EXTDIM"
    r"|FIELD_\d+_.*|PYTABLES_.*|(DIMENSION|REFERENCE)_L.*|coordinates|scale_factor|add_offset"
)
_MATLAB_PLAIN = re.compile(r"|double|single|u?int\d+|logical|char|cell|struct|canonical empty")


def read_hdf5(content: bytes, is_matlab: bool) -> Node:
    with h5py.File(io.BytesIO(content), "r") as file:
        return (_MatlabWalk if is_matlab else _Hdf5Walk)(file, len(content)).node(file)


class _Hdf5Walk:
    def __init__(self, file: h5py.File, size: int) -> None:
        self.file, self.allowance = file, Allowance(size)
        self._seen: set[Any] = set()

    def node(self, item: Any) -> Node:
        self.allowance.spend(0)
        if isinstance(item, h5py.Dataset):
            if item.is_virtual or item.external:
                return _ELSEWHERE
            return Group({}) if item.shape is None else self.dataset(item)
        if not isinstance(item, h5py.Group) or item.id in self._seen:
            return Group({})  # a type, or a second name of a group
        self._seen.add(item.id)
        return self.group(item)

    def group(self, group: h5py.Group) -> Node:
        if "pandas_type" in group.attrs:
            return _PANDAS
        names = list(group)
        if names == sorted(names):  # and not in the order in which they were made
            names.sort(key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), to_text(name)))
        members = {to_text(name): self.member(group, name) for name in names}
        return Group(
            members | {k: v for k, v in self.attributes(group).items() if k not in members}
        )

    def member(self, group: h5py.Group, name: str) -> Node:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            return self.node(group[name])
        if not isinstance(link, h5py.SoftLink):
            return _ELSEWHERE
        target = self.file
        for step in filter(
            None, posixpath.normpath(posixpath.join(group.name, link.path)).split("/")
        ):
            inside = isinstance(target, h5py.Group)
            if not (inside and isinstance(target.get(step, getlink=True), h5py.HardLink)):
                return _ELSEWHERE
            target = target[step]
        # Curves may share their voltages by a link. Anything larger is read under its own name.
        shared = isinstance(target, h5py.Dataset) and target.ndim < 2 and not target.dtype.names
        return self.node(target) if shared else Group({})

    def dataset(self, dataset: h5py.Dataset) -> Node:
        if _text(dataset, "NAME").startswith("This is a netCDF dimension"):
            return Group({})
        node, attributes = to_node(self.read(dataset)), self.attributes(dataset)
        if isinstance(node, Group):
            node.members |= {k: v for k, v in attributes.items() if k not in node.members}
        elif isinstance(node, Array):
            node.values, node.attributes = _unpacked(node.values, dataset.attrs), attributes
        elif isinstance(node, list):
            node = [Array(x.values, "", attributes) if isinstance(x, Array) else x for x in node]
        return node

    def read(self, dataset: h5py.Dataset) -> np.ndarray:
        self.allowance.spend(dataset.size * max(dataset.dtype.itemsize, 8))
        values = np.asarray(dataset[()])
        if values.dtype.kind == "O":  # of variable length
            sized = (x for x in values.flat if isinstance(x, bytes | np.ndarray))
            self.allowance.spend(sum(getattr(x, "nbytes", len(x)) for x in sized))
        return values

    def attributes(self, item: Any) -> dict[str, Node]:
        found = {}
        for name in item.attrs:
            if not _INTERNAL.fullmatch(to_text(name)):
                value = item.attrs[name]
                self.allowance.spend(getattr(value, "nbytes", 0))
                if not isinstance(value, h5py.Empty | h5py.Reference):
                    found[to_text(name)] = to_node(np.squeeze(value))
        return found


class _MatlabWalk(_Hdf5Walk):
    def node(self, item: Any) -> Node:
        if not _MATLAB_PLAIN.fullmatch(kind := _text(item, "MATLAB_class")):
            return Group({}) if kind == "function_handle" else matlab.OBJECT
        return matlab.SPARSE if "MATLAB_sparse" in item.attrs else super().node(item)

    def group(self, group: h5py.Group) -> Node:
        members = {name: self.member(group, name) for name in group if not name.startswith("#")}
        # A struct array has an array of references for each field, which is not marked as a cell.
        fields = {
            name: node
            for name, node in members.items()
            if isinstance(node, list) and not _text(group[name], "MATLAB_class")
        }
        if not fields or len(fields) < len(members):
            return Group(members)
        rows = zip(*fields.values(), strict=True)
        return [Group(dict(zip(fields, row, strict=True))) for row in rows]

    def dataset(self, dataset: h5py.Dataset) -> Node:
        kind = _text(dataset, "MATLAB_class")
        if dataset.attrs.get("MATLAB_empty"):  # it then holds its shape
            return Array(np.empty(0))
        values = self.read(dataset).T  # MATLAB stores columns first
        if h5py.check_ref_dtype(dataset.dtype):
            items = [self.node(self.file[x]) for x in values.ravel("C" if kind else "F")]
            return matlab.cells(items, values.shape) if kind else items
        if kind == "char":
            rows = np.atleast_2d(values).astype("<u2")
            return to_node(np.squeeze([x.tobytes().decode("utf-16-le", "replace") for x in rows]))
        if values.dtype.names:  # real and imaginary parts
            return to_node(0j)
        return to_node(values.squeeze().astype(bool) if kind == "logical" else values.squeeze())


def _text(item: Any, name: str) -> str:
    value = item.attrs.get(name, "")
    return to_text(value) if isinstance(value, str | bytes) else ""


def _unpacked(values: np.ndarray, attributes: Any) -> np.ndarray:
    """The numbers that stored ones stand for, by netCDF's conventions."""
    if values.dtype.kind not in "iuf":
        return values
    for name in ("_FillValue", "missing_value"):
        if name in attributes and (missing := np.isin(values, attributes[name])).any():
            values = np.where(missing, np.nan, values)
    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if name in attributes:
            values = np.asarray(apply(values, np.asarray(attributes[name], np.float64).item()))
    return values
