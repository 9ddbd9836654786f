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


class LimitError(InputError):
    """An input is past a limit. Unlike a file without curves, this ends the whole reading."""


def check_unpacked(unpacked: int, packed: int) -> None:
    """Refuse an archive that unpacks to too many bytes."""
    if unpacked > min(UNPACKED_BYTES, max(UNPACKED_FREELY, UNPACKED_RATIO * packed)):
        raise LimitError(
            f"It unpacks to {unpacked / 2**20:,.0f} MiB or more. The limit for an archive is "
            f"{UNPACKED_RATIO} times its own size, and {UNPACKED_BYTES // 2**30} GiB at most. "
            "If it is sound, unpack it and read its files."
        )
