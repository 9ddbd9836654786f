"""Parse each file that arrives on the standard input, and answer on the standard output."""

import faulthandler
import os
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.parsing.native.messages import receive, send

_COPIES = 8  # of a file's values, in the library and on their way to the first process


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the first process to act on
    warnings.simplefilter("ignore")
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)  # what a library prints is no answer
        send(answers, "ready")
        while True:
            request = receive(sys.stdin.buffer)
            vars(limits).update(request.pop("limits"))
            size = len(request["content"])
            _limit_memory(limits.PARSER_BYTES + _COPIES * limits.most_unpacked(size))
            # This timer needs no turn from the interpreter, so it also ends a loop in a library.
            faulthandler.dump_traceback_later(limits.PARSER_SECONDS * (1 + size / 2**20), exit=True)
            answer = _answer(**request)
            faulthandler.cancel_dump_traceback_later()
            send(answers, answer)


def _answer(kind: str, content: bytes, sheet: str | None) -> dict[str, Any]:
    try:
        if kind in ("xls", "ods"):
            from pvjax.io.parsing.native.sheets import read_sheets

            return {"content": read_sheets(content, sheet)}
        if kind == "matlab5":
            from pvjax.io.parsing.native.matlab import read_matlab

            return {"content": read_matlab(content)}
        from pvjax.io.parsing.native.hdf5 import read_hdf5

        return {"content": read_hdf5(content, kind == "matlab7")}
    except limits.LimitError as error:
        return {"limit": str(error)}
    except InputError as error:
        return {"refusal": str(error)}
    except MemoryError:
        return {"limit": "It needs more memory than the limit for a file of its size."}
    except ImportError as error:
        return {"refusal": f"The library that reads it cannot be loaded: {error}."}
    except BaseException as error:  # a panic in Rust is no Exception
        return {"damage": str(error).rstrip(".") or type(error).__name__}


def _limit_memory(more: int) -> None:
    """Let this process grow by so many bytes. Only Linux enforces that."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            hard = resource.getrlimit(resource.RLIMIT_AS)[1]
            resource.setrlimit(resource.RLIMIT_AS, (used + more, hard))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


if __name__ == "__main__":
    main()
