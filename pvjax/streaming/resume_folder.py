"""The folder in which a job keeps its finished chunks until the table is whole.

It holds `job.json`, which says what the job is, a `lock`, and for each chunk a zip file of a note,
Arrow tables and hashes. This format is released: `tests/samples/resume-1` must always resume.

A chunk keeps the input's columns apart from the fit's, and in runs of files that agree in their
types. So the final table can be joined as if all files had been read at once.
"""

import io
import json
import shutil
import sys
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from pvjax import __version__
from pvjax.errors import InputError
from pvjax.io.guesses import Record
from pvjax.io.output import replacing, to_table
from pvjax.io.sources import UNREADABLE
from pvjax.io.splitting.reading import Hashes
from pvjax.streaming.identity import InputFiles, digest
from pvjax.streaming.partitions import Sizes

FORMAT_VERSION = 1

_PACKING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_UNPACKING = pa.ipc.IpcReadOptions(use_threads=False)
_AFRESH = "Restore that, or leave out --resume to start afresh."


@dataclass
class Note:
    """What the rest of the job must know of a chunk. The names of the fields are stored."""

    rows: int = 0
    points: int | None = None  # None in the chunks of a release that had no quick programs
    quick: bool = False  # it was fitted with those
    tables: int = 0  # of the input's columns
    untimed: str = ""  # why `fit` would refuse its curves for a circuit that stores charge
    # From here on, the fields describe the chunk's whole partition.
    conditions: bool = False  # some curve has a temperature and a cell count
    zoned: bool = False  # some times have a zone
    zoneless: bool = False  # some had none
    times_dropped: bool = False  # and those were left out
    failures: int = 0  # files that are one invalid row
    first_failure: str = ""
    temperature_kinds: list[str] = field(default_factory=list)
    irradiance_kinds: list[str] = field(default_factory=list)
    weather: list[dict[str, int]] = field(default_factory=list)  # the tallies of its join
    # The rest is only for a partition that is cut from a file.
    guesses: Record = field(default_factory=Record)
    id_column: str = ""
    id_kind: str = "missing"  # or "whole", "fractional", "text"


def pack(note: Note, tables: Mapping[str, pd.DataFrame], hashes: Mapping[str, Hashes]) -> bytes:
    """The content of a chunk's file."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        # Without weather, the note is one that earlier releases can read too.
        stored = {key: value for key, value in asdict(note).items() if value or key != "weather"}
        archive.writestr("note.json", json.dumps(stored))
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
    """A finished chunk on disk. Only its note is kept in memory."""

    path: Path
    note: Note

    @staticmethod
    def at(path: Path, verify: bool = False) -> "Chunk | None":
        """None if it is missing, or if it fails the checksums, as it may after a power cut."""
        try:
            with zipfile.ZipFile(path) as archive:
                if verify and archive.testzip():
                    return None
                fields = json.loads(archive.read("note.json"))
            return Chunk(path, Note(guesses=Record(**fields.pop("guesses")), **fields))
        except (*UNREADABLE, KeyError, TypeError, ValueError):
            return None

    def inputs(self) -> list[pa.Table]:
        return self._tables([f"input-{k}" for k in range(self.note.tables)])

    def fits(self) -> pa.Table:
        """A chunk that an earlier release wrote may lack `p_mp_points`."""
        fits = self._tables(["fits"])[0]
        if "p_mp_points" in (names := fits.column_names):
            return fits
        blank = pa.nulls(len(fits), pa.float64())
        return fits.add_column(names.index("fill_factor") + 1, "p_mp_points", blank)

    def hashes(self, name: str) -> Hashes:
        with zipfile.ZipFile(self.path) as archive:
            stored = f"{name}.u64" in archive.namelist()
            return np.frombuffer(archive.read(f"{name}.u64") if stored else b"", "<u8")

    def _tables(self, names: list[str]) -> list[pa.Table]:
        with zipfile.ZipFile(self.path) as archive:
            contents = (archive.read(f"{name}.arrow") for name in names)
            return [pa.ipc.open_stream(each, options=_UNPACKING).read_all() for each in contents]


def folder_of(output: Path) -> Path:
    """Hidden, so that it is no input where the output lies among the inputs.

    A long name is hashed, since most file systems allow 255 bytes.
    """
    output = output.resolve()
    name = output.name if len(output.name.encode(errors="replace")) < 200 else digest(output.name)
    return output.with_name(f".{name}.resume")


class ResumeFolder:
    """One run at a time has it. The system frees its lock when that run ends, however it does.

    `job.json` says which job the chunks beside it belong to. Every file appears by renaming, so a
    kill at any moment leaves whole files and drafts, and drafts are never read.
    """

    def __init__(self, output: Path, inputs: InputFiles, settings: dict[str, str]) -> None:
        self.path = folder_of(output)
        self._output, self._inputs, self._settings = output, inputs, settings
        self._manifest = self.path / "job.json"
        self._earlier: set[str] = set()
        self._hashes_recorded = False
        self._lock = self._locked()

    @property
    def label(self) -> str:
        """Marks a finished table as this job's."""
        return digest([self._settings, self._inputs.sources, self._inputs.hashes()])

    @property
    def is_resumable(self) -> bool:
        return any(self.path.glob("*.zip")) and self._manifest.exists()

    def begin(self, resume: bool, sizes: Sizes) -> None:
        """Take over the earlier run's chunks and their sizes, refuse them, or clear them away."""
        self.sizes = sizes
        if resume and self.is_resumable:
            manifest = self._read_manifest()
            self._check(manifest)
            self.sizes = manifest["sizes"]
            self._earlier = {path.stem for path in self.path.glob("*.zip")}
            for draft in self.path.glob("*.part"):
                draft.unlink()
        else:
            if self.is_resumable:
                warnings.warn(
                    f"An earlier run for {self._output} did not finish. Starting afresh; "
                    "--resume would have kept its work.",
                    stacklevel=2,
                )
            self.clear()
        self._write_manifest()

    def keep(self, name: str, content: bytes) -> Chunk:
        """It is not flushed to the disk, which would stall the job: it has checksums instead."""
        if self._inputs.hashed and not self._hashes_recorded:
            self._write_manifest()
        draft = self.path / f"{name}.part"
        try:
            draft.write_bytes(content)
            chunk = Chunk.at(draft.replace(draft.with_suffix(".zip")))
        finally:
            draft.unlink(missing_ok=True)
        if chunk is None:
            raise OSError(f"what was written to {self.path} cannot be read back")
        return chunk

    def recover(self, name: str) -> Chunk | None:
        """The earlier run's chunk of this name, if it is there and undamaged."""
        return Chunk.at(self.path / f"{name}.zip", verify=True) if name in self._earlier else None

    def clear(self) -> None:
        """The manifest goes first, so that a kill leaves no chunk under another job's name."""
        self._manifest.unlink(missing_ok=True)
        for path in self.path.iterdir():
            if path.name != "lock":
                path.unlink()

    @contextmanager
    def cleared_if_refused(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            self.clear()
            raise

    def close(self) -> None:
        """Let go, and leave nothing behind unless there is work to resume."""
        if not self.is_resumable:
            shutil.rmtree(self.path, ignore_errors=True)
        self._lock.release()
        with suppress(OSError):  # Windows removes no open file
            self.path.rmdir()

    def _locked(self) -> BaseFileLock:
        path = self.path / "lock"
        native = _has_locks(self.path.parent)
        while True:
            self.path.mkdir(exist_ok=True)
            lock = (FileLock if native else SoftFileLock)(path, thread_local=False)
            try:
                if not native:  # the file's being there is the lock, so a kill leaves it held
                    lock.acquire(timeout=0)
                    return lock
                path.touch()
                before = path.stat()
                lock.acquire(timeout=0)
                if path.stat().st_ino == before.st_ino:
                    return lock
            except Timeout:
                raise InputError(
                    f"Another run is writing {self._output}. Wait for it to end, or write "
                    "elsewhere with -o." + ("" if native else f" If it was killed, delete {path}.")
                ) from None
            except FileNotFoundError:
                pass
            lock.release()  # a run that was just ending has removed this lock

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(self._manifest.read_bytes())
            if manifest["format_version"] <= FORMAT_VERSION:
                known = {key: manifest[key] for key in ("pvjax", "settings", "sources", "inputs")}
                return known | {"sizes": Sizes(**manifest["sizes"])}
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"Cannot resume: {self._manifest} is damaged. Leave out --resume to start afresh."
            ) from None
        raise InputError(
            f"The unfinished run in {self.path} is in format {manifest['format_version']}, and "
            f"this pvjax reads formats up to {FORMAT_VERSION}. Upgrade pvjax, or leave out "
            "--resume to start afresh."
        )

    def _check(self, manifest: dict[str, Any]) -> None:
        then, now = manifest["settings"], self._settings
        if "append" in then and "append" not in now:
            raise InputError(
                f"The unfinished run was appending to {self._output}. Give --append as well, or "
                "the table's rows would be replaced."
            )
        for name in sorted(then.keys() | now.keys()):
            if then.get(name) != now.get(name):
                old, new = then.get(name, "the default"), now.get(name, "the default")
                hashed = old.startswith("#") or new.startswith("#")
                change = "has changed" if hashed else f"was {old} and is now {new}"
                raise InputError(f"Cannot resume {self._output}: {name} {change}. {_AFRESH}")
        if change := self._inputs.difference(manifest["inputs"], manifest["sources"]):
            raise InputError(f"Cannot resume {self._output}: {change}. {_AFRESH}")
        if manifest["pvjax"] != __version__:
            warnings.warn(
                f"The finished chunks are from pvjax {manifest['pvjax']}; the rest will be from "
                f"{__version__}.",
                stacklevel=2,
            )

    def _write_manifest(self) -> None:
        self._hashes_recorded = self._inputs.hashed
        manifest = {
            "format_version": FORMAT_VERSION,
            "pvjax": __version__,
            "settings": self._settings,
            "sizes": self.sizes._asdict(),
            "sources": self._inputs.sources,
            "inputs": self._inputs.describe(wait=False),
        }
        with replacing(self._manifest) as draft:
            draft.write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def _has_locks(folder: Path) -> bool:
    """The shared disks of many clusters have none."""
    if sys.platform == "win32":
        return True
    import fcntl

    with TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
