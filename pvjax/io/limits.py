"""How large an input may be. Each limit is far above real use."""

from pvjax.errors import InputError

LINE_BYTES = 16 * 2**20
COLUMNS = 20_000  # a spreadsheet has 16,384
POINTS_A_CURVE = 1_000_000
UNPACKED_BYTES = 16 * 2**30  # of one archive; NREL's unpacks to about 3.3 GB
UNPACKED_RATIO = 200  # measurements shrink to between a third and a thirtieth
UNPACKED_FREELY = 32 * 2**20  # below this any ratio is harmless
ARCHIVE_MEMBERS = 200_000
SHEET_CELLS = 20_000_000
# For the process that parses HDF5, MATLAB, .xls and .ods.
PARSER_SECONDS = 20  # and as many again for each MiB of the file
PARSER_BYTES = 2**30  # beyond what the file's size allows


class LimitError(InputError):
    """An input is past a limit."""


def most_unpacked(packed: int) -> int:
    return min(UNPACKED_BYTES, max(UNPACKED_FREELY, UNPACKED_RATIO * packed))


def check_unpacked(
    unpacked: int, packed: int, remedy: str = "If it is sound, unpack it and read its files."
) -> None:
    """Refuse an archive, or another compressed file, that unpacks to too many bytes."""
    if unpacked > most_unpacked(packed):
        raise LimitError(
            f"It unpacks to {unpacked / 2**20:,.0f} MiB or more. The limit for a packed file is "
            f"{UNPACKED_RATIO} times its own size, and {UNPACKED_BYTES // 2**30} GiB at most. "
            f"{remedy}"
        )


def check_values(count: int) -> None:
    """Refuse a table that is too large to hold, at 8 bytes for each value."""
    if 8 * count > UNPACKED_BYTES:
        raise LimitError(
            f"It holds {count:,} values, past the limit of {UNPACKED_BYTES // 2**30} GiB. Split it."
        )
