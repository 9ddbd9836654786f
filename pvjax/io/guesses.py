"""Guesses that rest on a whole file, made so that its pieces can be read apart.

A heuristic states its evidence as a tally and lets a rule decide. Tallies add up, so the sum over a
file's pieces decides as the whole file would. A piece that went the other way is read again with
the outcome imposed.

The heuristics lie deep in `parsing/` and `inference/`. Rather than pass a record through every
call, `recording` keeps it in a context variable, which is a global that each thread has for itself.
Only `splitting.reading.read_piece` sets it. When a whole file is read it is unset: `decide` then
judges the tally at hand, and `agree` and `need_whole` do nothing.

So a new heuristic that looks at more than one curve must go through `decide`, `outweighs` or
`agree`. Otherwise `fit_files` may silently differ from `read`. The names of rules, the topics and
the fields of `Record` are stored with an interrupted job, so their texts must not change.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import accumulate

Tally = Mapping[str, int]

# From this many curves on, what this share of them agree on overrules an odd one.
_CROWD, _CROWD_SHARE = 10, 0.9


@dataclass
class Record:
    """What one piece found. The keys of `tallies` and `outcomes` are `rule:topic`."""

    tallies: dict[str, dict[str, int]] = field(default_factory=dict)
    outcomes: dict[str, str] = field(default_factory=dict)  # those that the reading relied on
    findings: dict[str, str] = field(default_factory=dict)  # on which all pieces must agree
    objection: str = ""  # why the file cannot be read in pieces


_ACTIVE: ContextVar[tuple[Record, Mapping[str, str]] | None] = ContextVar("guesses", default=None)


@contextmanager
def recording(imposed: Mapping[str, str]) -> Iterator[Record]:
    record = Record()
    token = _ACTIVE.set((record, imposed))
    try:
        yield record
    finally:
        _ACTIVE.reset(token)


def decide(rule: str, topic: str, tally: Tally, matters: bool = True) -> str:
    """What `rule` makes of the file's tally. Unless it `matters` here, this piece only votes."""
    key = f"{rule}:{topic}"
    if not (active := _ACTIVE.get()):
        return outcome(key, tally)
    record, imposed = active
    record.tallies[key] = {choice: int(count) for choice, count in tally.items()}
    result = imposed.get(key, outcome(key, tally))
    if matters:
        record.outcomes[key] = result
    return result


def outweighs(topic: str, ayes: int, noes: int = 0) -> bool:
    """Whether the file has more `ayes` than `noes`."""
    return decide("majority", topic, {"no": noes, "yes": ayes}) == "yes"


def agree(topic: str, finding: object) -> None:
    """State something that cannot be imposed: if pieces differ in it, the file is read whole."""
    if active := _ACTIVE.get():
        active[0].findings[topic] = str(finding)


def need_whole(reason: str) -> None:
    if active := _ACTIVE.get():
        active[0].objection = reason


def outcome(key: str, tally: Tally) -> str:
    """The decision on a tally; empty if there is no evidence."""
    cast = {choice: count for choice, count in sorted(tally.items()) if count}
    return _RULES[key.partition(":")[0]](cast) if cast else ""


def _majority(tally: Tally) -> str:
    return max(tally, key=tally.__getitem__)


def _crowd(tally: Tally) -> str:
    return "yes" if max(tally.values()) >= max(_CROWD, _CROWD_SHARE * sum(tally.values())) else ""


def _median(tally: Tally) -> str:
    ranked, total = sorted(tally, key=float), sum(tally.values())
    below = accumulate(tally[choice] for choice in ranked)
    return next(choice for choice, count in zip(ranked, below, strict=True) if 2 * count >= total)


def _date_order(tally: Tally) -> str:
    day_first, month_first = tally.get("dmy", 0), tally.get("mdy", 0)
    if day_first == month_first and "differing" in tally:
        return "ambiguous"
    return "mdy" if month_first > day_first else "dmy"


_RULES: dict[str, Callable[[Tally], str]] = {
    "majority": _majority,
    "crowd": _crowd,
    "median": _median,
    "date order": _date_order,
}
