"""The finished chunks of a job, and whether they agree on what their input means."""

from collections import Counter, defaultdict

from pvjax.io.inference.guesses import outcome
from pvjax.streaming.chunk import Chunk, Note, all_distinct
from pvjax.streaming.plan import Batch


class Ledger:
    """Adds up the pieces' evidence as it comes, so that few of them guess wrong.

    Attributes:
        chunks: By name.
        uncut: The files that have to be read whole after all, each with the reason.
    """

    def __init__(self) -> None:
        self.chunks: dict[str, Chunk] = {}
        self.uncut: dict[str, str] = {}
        self._tallies: dict[str, dict[str, Counter]] = defaultdict(lambda: defaultdict(Counter))
        self._findings: dict[str, dict[str, str]] = defaultdict(dict)
        self._zoned: dict[str, str | None] = {}  # the file that each such batch is cut from

    def add(self, batch: Batch, part: int, chunk: Chunk) -> None:
        name, file, guesses = batch.chunk_name(part), batch.cut_from, chunk.note.guesses
        earlier, self.chunks[name] = self.chunks.get(name), chunk
        if part:
            return
        self._zoned.pop(name, None)
        if chunk.note.zoned:
            self._zoned[name] = file
        if not file:
            return
        for key, tally in earlier.note.guesses.tallies.items() if earlier else ():
            self._tallies[file][key].subtract(tally)
        for key, tally in guesses.tallies.items():
            self._tallies[file][key].update(tally)
        if guesses.objection:
            self.uncut.setdefault(file, guesses.objection)
        for topic, finding in guesses.findings.items():
            if self._findings[file].setdefault(topic, finding) != finding:
                self.uncut.setdefault(file, f"its parts differ in {topic}")

    @property
    def zoned(self) -> bool:
        return any(file not in self.uncut for file in self._zoned.values())

    def imposed(self, batch: Batch) -> dict[str, str]:
        tallies = self._tallies[batch.cut_from] if batch.cut_from else {}
        return {key: result for key, tally in tallies.items() if (result := outcome(key, tally))}

    def is_sound(self, batch: Batch, part: int) -> bool:
        """Whether a chunk is there, and made on the guesses that all the evidence supports."""
        chunk = self.chunks.get(batch.chunk_name(part))
        return chunk is not None and self._agrees(batch, chunk.note)

    def check_keys(self, batches: list[Batch]) -> None:
        """A long table's curve that shows up in two pieces would be fitted as two."""
        for file, chunks in self.by_file(batches).items():
            if file not in self.uncut and not all_distinct(chunks, "keys"):
                self.uncut[file] = "the rows of a curve do not all stand together"

    def by_file(self, batches: list[Batch]) -> dict[str, list[Chunk]]:
        """The chunks of each file that is cut."""
        found: dict[str, list[Chunk]] = defaultdict(list)
        for batch in batches:
            if batch.cut_from and batch.cut_from not in self.uncut:
                found[batch.cut_from] += self.of(batch)
        return found

    def of(self, batch: Batch) -> list[Chunk]:
        return [self.chunks[batch.chunk_name(part)] for part in range(batch.chunks)]

    def _agrees(self, batch: Batch, note: Note) -> bool:
        if note.zoneless and note.times_dropped != self.zoned:
            return False
        tallies = self._tallies[batch.cut_from or ""]
        return all(
            outcome(key, tallies[key]) == used for key, used in note.guesses.outcomes.items()
        )
