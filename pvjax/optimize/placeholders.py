"""What stands in a method's static form for a value that is made from the program's arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import lax

Numbers = tuple[Any, ...]  # scalars: NumPy's outside a program, and traced ones inside


class Placeholder:
    """Each kind is a frozen dataclass, so that it can be hashed and can name a stored program."""

    def filled(self, numbers: Numbers) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Slot(Placeholder):
    """One of the numbers. A Python number is `weak`: it takes the precision of what it meets."""

    index: int
    weak: bool

    @classmethod
    def taking(cls, value: Any, numbers: list[Any]) -> "Slot":
        """The slot for `value`, which is added to `numbers`."""
        numbers.append(np.asarray(value))
        return cls(len(numbers) - 1, type(value) in (int, float))

    def filled(self, numbers: Numbers) -> Any:
        number = numbers[self.index]
        if not self.weak:
            return number
        return lax.full_like(0.0 if number.dtype.kind == "f" else 0, number)
