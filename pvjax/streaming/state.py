"""The folder in which a job keeps its finished chunks until the table is whole."""

import json
import shutil
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from pvjax import __version__
from pvjax.errors import InputError
from pvjax.io.output import replacing
from pvjax.streaming.chunk import Chunk
from pvjax.streaming.identity import Inputs, digest
from pvjax.streaming.plan import Sizes

FORMAT_VERSION = 1

_AFRESH = "Restore that, or leave out --resume to start afresh."


def folder_of(output: Path) -> Path:
    """Hidden, so that it is no input where the output lies among the inputs."""
    output = output.resolve()
    name = output.name if len(output.name.encode(errors="replace")) < 200 else digest(output.name)
    return output.with_name(f".{name}.resume")


class State:
    """Held by one run at a time. The system frees its lock when that run ends, however it does.

    `job.json` says which job the chunks beside it belong to. Every file appears by renaming, so a
    kill at any moment leaves whole files and drafts, and drafts are never read.
    """

    def __init__(self, output: Path, inputs: Inputs, settings: dict[str, str]) -> None:
        self.folder = folder_of(output)
        self._output, self._inputs, self._settings = output, inputs, settings
        self._manifest = self.folder / "job.json"
        self._earlier: set[str] = set()
        self._hashes_recorded = False
        self._lock = self._locked()

    @property
    def label(self) -> str:
        """Marks a finished table as this job's."""
        return digest([self._settings, self._inputs.sources, self._inputs.provenance()])

    @property
    def has_chunks(self) -> bool:
        return any(self.folder.glob("*.zip"))

    @property
    def is_resumable(self) -> bool:
        return self.has_chunks and self._manifest.exists()

    def begin(self, resume: bool, sizes: Sizes) -> None:
        """Take over the earlier run's chunks and their sizes, refuse them, or clear them away."""
        self.sizes = sizes
        if resume and self.is_resumable:
            self._check(manifest := self._read_manifest())
            self.sizes = manifest["sizes"]
            self._earlier = {path.stem for path in self.folder.glob("*.zip")}
            for draft in self.folder.glob("*.part"):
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
        if self._inputs.hashed and not self._hashes_recorded:
            self._write_manifest()
        chunk = Chunk.at(self._put(self.folder / f"{name}.zip", content))
        if chunk is None:
            raise OSError(f"what was written to {self.folder} cannot be read back")
        return chunk

    def recover(self, name: str) -> Chunk | None:
        return Chunk.at(self.folder / f"{name}.zip", verify=True) if name in self._earlier else None

    def clear(self) -> None:
        """The manifest goes first, so that a kill leaves no chunk under another job's name."""
        self._manifest.unlink(missing_ok=True)
        for path in self.folder.iterdir():
            if path.name != "lock":
                path.unlink()

    def close(self) -> None:
        """Let go, and leave nothing behind unless there is work to resume."""
        if not self.is_resumable:
            shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.release()
        with suppress(OSError):  # Windows removes no open file
            self.folder.rmdir()

    def _locked(self) -> BaseFileLock:
        path = self.folder / "lock"
        native = _has_locks(self.folder.parent)
        while True:
            self.folder.mkdir(exist_ok=True)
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
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"The unfinished run in {self.folder} is in format "
                    f"{manifest['format_version']}, and this pvjax reads formats up to "
                    f"{FORMAT_VERSION}. Upgrade pvjax, or leave out --resume to start afresh."
                )
            known = {key: manifest[key] for key in ("pvjax", "settings", "sources", "inputs")}
            return known | {"sizes": Sizes(**manifest["sizes"])}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"Cannot resume: {self._manifest} is damaged. Leave out --resume to start afresh."
            ) from None

    def _check(self, manifest: dict[str, Any]) -> None:
        then, now = manifest["settings"], self._settings
        for name in sorted(then.keys() | now.keys()):
            if then.get(name) != now.get(name):
                values = [settings.get(name, "the default") for settings in (then, now)]
                hashed = any(value.startswith("#") for value in values)
                change = "has changed" if hashed else "was {} and is now {}".format(*values)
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

    def _put(self, path: Path, content: bytes) -> Path:
        """Not flushed to the disk, which would stall the job: a chunk has checksums instead."""
        draft = path.with_suffix(".part")
        try:
            draft.write_bytes(content)
            return draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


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
