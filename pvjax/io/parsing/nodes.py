"""Named arrays in nested groups, as HDF5, MATLAB, JSON and xarray hold them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias


@dataclass
class Array:
    """One number or text, an array of NumPy, or a column of Arrow."""

    values: Any
    unit: str = ""
    attributes: dict[str, "Node"] = field(default_factory=dict)


@dataclass
class Group:
    members: dict[str, "Node"]
    is_table: bool = False  # its writer meant the members as columns


class Unreadable(NamedTuple):
    """Something that may hold numbers, and why it was not read."""

    reason: str


Node: TypeAlias = Array | Group | Unreadable | list["Node"]
