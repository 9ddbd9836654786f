"""Messages between two processes: JSON, followed by the bytes of arrays. Nothing is pickled."""

import json
import struct
from typing import IO, Any

import numpy as np

from pvjax.io.parsing.nodes import Array, Group, Unreadable

_SIZES = struct.Struct("<QQ")


def send(stream: IO[bytes], message: Any) -> None:
    """Write lists, dicts, bytes, arrays of numbers or text, and nodes."""
    data = bytearray()

    def encoded(value: Any) -> Any:
        match value:
            case Array():
                return {"array": [encoded(value.values), value.unit, encoded(value.attributes)]}
            case Group():
                return {"group": [encoded(value.members), value.is_table]}
            case Unreadable():
                return {"unread": value.reason}
            case dict():
                return {"dict": [[key, encoded(item)] for key, item in value.items()]}
            case list():
                return list(map(encoded, value))
            case bytes():
                data.extend(value)
                return {"bytes": [len(data) - len(value), len(data)]}
            case np.ndarray() if value.dtype.kind == "O":
                return {"texts": [value.ravel().tolist(), value.shape]}
            case np.ndarray():
                return {"numbers": [encoded(value.tobytes()), value.dtype.str, value.shape]}
        return value

    text = json.dumps(encoded(message)).encode()
    stream.writelines([_SIZES.pack(len(text), len(data)), text, data])
    stream.flush()


def receive(stream: IO[bytes]) -> Any:
    """The next message. It raises `EOFError` if the other process has ended."""
    text, data = (_exactly(stream, size) for size in _SIZES.unpack(_exactly(stream, _SIZES.size)))

    def decoded(item: dict[str, Any]) -> Any:
        ((kind, parts),) = item.items()
        match kind:
            case "array":
                return Array(*parts)
            case "group":
                return Group(*parts)
            case "unread":
                return Unreadable(parts)
            case "bytes":
                return data[slice(*parts)]
            case "texts":
                return np.array(parts[0], object).reshape(parts[1])
            case "numbers":
                return np.frombuffer(parts[0], parts[1]).reshape(parts[2]).copy()
        return dict(parts)

    return json.loads(text, object_hook=decoded)


def _exactly(stream: IO[bytes], size: int) -> bytes:
    if len(content := stream.read(size)) < size:
        raise EOFError
    return content
