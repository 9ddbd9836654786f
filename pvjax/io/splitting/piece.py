"""What a piece is, and the place in a file at which the last one ended."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from pvjax.io.parsing.dialect import Dialect
from pvjax.io.sources import File


@dataclass(frozen=True)
class Head:
    """What a piece of a text needs from the top of its file."""

    lines: bytes  # all above the first curve
    dialect: Dialect


@dataclass(frozen=True)
class Piece:
    """A whole file, or a `span` of its bytes (if it is text) or rows (if it is Parquet)."""

    file: File
    weight: int  # bytes of text, or eight for each value of a Parquet file
    size: int  # its part of the file's size
    span: tuple[int, int] | None = None
    head: Head | None = None
    lines_skipped: int = 0  # between the head and the span
    content: bytes | None = None  # the head and the span, where they would cost unpacking again

    @staticmethod
    def whole(file: File, weight: int = 0) -> Piece:
        return Piece(file, max(weight, file.size), file.size)


class Cursor(Protocol):
    def take(self, start: int, stop: int) -> Any: ...

    def close(self) -> None: ...


class Bookmark:
    """Keeps a file open between pieces, since packed data can only be read from its start."""

    def __init__(self) -> None:
        self._name = ""
        self._cursor: Cursor | None = None

    def take(self, piece: Piece, open_cursor: Callable[[File], Cursor]) -> Any:
        assert piece.span
        if self._cursor is None or self._name != piece.file.name:
            self.close()
            self._name, self._cursor = piece.file.name, open_cursor(piece.file)
        try:
            return self._cursor.take(*piece.span)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._cursor:
            self._cursor.close()
        self._cursor = None
