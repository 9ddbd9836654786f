"""What was found in a file that holds more than one text or table, or that was not wholly read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.table import Table


@dataclass
class Contents:
    """It can be iterated like a plain list of the parts."""

    parts: Iterable[Text | Table]
    apart: bool = False  # each part was arranged as curves, and says nothing of the others
    label: str = ""  # the column that was added to name each part
    left_out: list[str] = field(default_factory=list)  # each says what, and why
    without_values: str = ""  # says which cells have a formula but no value

    def __iter__(self) -> Iterator[Text | Table]:
        return iter(self.parts)
