"""A finished chunk as it is kept on disk: a zip file of a note, Arrow tables and hashes.

The input's columns are kept apart from the fit's, and in runs of files that agree in their types.
So the final table can be joined as if all files had been read at once.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.io.inference.guesses import Record
from pvjax.io.output import to_table
from pvjax.io.sources import UNREADABLE
from pvjax.io.splitting.reading import Hashes

_PACKING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_UNPACKING = pa.ipc.IpcReadOptions(use_threads=False)


@dataclass
class Note:
    """What the rest of the job must know of a chunk. All but the first three are of its batch."""

    rows: int = 0
    tables: int = 0
    untimed: str = ""  # why `fit` would refuse its curves for a circuit that stores charge
    conditions: bool = False  # some curve has a temperature and a cell count
    zoned: bool = False  # some times have a zone
    zoneless: bool = False  # some had none
    times_dropped: bool = False  # and those were left out
    failures: int = 0  # files that are one invalid row
    first_failure: str = ""
    temperature_kinds: list[str] = field(default_factory=list)
    irradiance_kinds: list[str] = field(default_factory=list)
    # The rest is for a piece of a file.
    guesses: Record = field(default_factory=Record)
    id_column: str = ""
    id_kind: str = "missing"  # or "whole", "fractional", "text"


def pack(note: Note, tables: Mapping[str, pd.DataFrame], hashes: Mapping[str, Hashes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("note.json", json.dumps(asdict(note)))
        for name, frame in tables.items():
            table, sink = to_table(frame), pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema, options=_PACKING) as writer:
                writer.write_table(table)
            archive.writestr(f"{name}.arrow", memoryview(sink.getvalue()))
        for name, values in hashes.items():
            archive.writestr(f"{name}.u64", values.astype("<u8").tobytes())
    return content.getvalue()


@dataclass(frozen=True)
class Chunk:
    path: Path
    note: Note

    @staticmethod
    def at(path: Path, verify: bool = False) -> "Chunk | None":
        """None if it is missing, or if it fails the checksums, as it may after a power cut."""
        try:
            with zipfile.ZipFile(path) as archive:
                if verify and archive.testzip():
                    return None
                fields: dict[str, Any] = json.loads(archive.read("note.json"))
            return Chunk(path, Note(guesses=Record(**fields.pop("guesses")), **fields))
        except (*UNREADABLE, KeyError, TypeError, ValueError):
            return None

    def inputs(self) -> list[pa.Table]:
        return self._tables([f"input-{k}" for k in range(self.note.tables)])

    def fits(self) -> pa.Table:
        return self._tables(["fits"])[0]

    def hashes(self, name: str) -> Hashes:
        with zipfile.ZipFile(self.path) as archive:
            there = f"{name}.u64" in archive.namelist()
            return np.frombuffer(archive.read(f"{name}.u64") if there else b"", "<u8")

    def _tables(self, names: list[str]) -> list[pa.Table]:
        with zipfile.ZipFile(self.path) as archive:
            contents = (archive.read(f"{name}.arrow") for name in names)
            return [pa.ipc.open_stream(each, options=_UNPACKING).read_all() for each in contents]


def all_distinct(chunks: list[Chunk], name: str) -> bool:
    values = np.sort(np.concatenate([chunk.hashes(name) for chunk in chunks]))
    return not (values[1:] == values[:-1]).any()
