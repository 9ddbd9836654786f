"""Where each row of numbers in a sheet went: into curves, into stated values, or nowhere."""

from dataclasses import dataclass, field

from pvjax.io.parsing.table import Table

_SHOWN = 6


@dataclass
class Account:
    read: list[Table] = field(default_factory=list)  # as curves
    stating: list[Table] = field(default_factory=list)  # such as a summary of the curves
    left_out: list[Table] = field(default_factory=list)
    unused_lines: list[int] = field(default_factory=list)  # within the tables that were read

    def __str__(self) -> str:
        tables = (*self.read, *self.stating, *self.left_out)
        lines = sorted(
            [*self.unused_lines, *(line for table in tables for line in table.set_aside)]
        )
        read, stating, left_out = (
            sum(table.size for table in own) for own in (self.read, self.stating, self.left_out)
        )
        read -= len(self.unused_lines)
        text = in_curves(read, read + stating + left_out + len(lines))
        if stating:
            text += f", {stating:,} in stated values"
        places = [table.span() for table in self.left_out if table.size]
        if places := places + [f"line {line}" for line in lines]:
            more = ", ..." if len(places) > _SHOWN else ""
            text += f", {left_out + len(lines):,} left out ({', '.join(places[:_SHOWN])}{more})"
        return text


def in_curves(read: int, found: int) -> str:
    return f"{found:,} with numbers: {read:,} in curves"
