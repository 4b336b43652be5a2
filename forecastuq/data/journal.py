"""The journal of how a table was read: notes, cautions, and the rows left out."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from forecastuq.core import schema

MAX_LISTED_ROWS = 1_000


@dataclass
class Journal:
    """Collects what the reader decided, changed or left out."""

    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def caution(self, sentence: str) -> None:
        """Record a doubt that can change the forecast."""
        if sentence not in self.cautions:
            self.cautions.append(sentence)

    def leave_out(self, rows: Iterable[int], reason: str) -> None:
        if numbers := [int(row) for row in rows]:
            self.left_out[reason] = sorted({*self.left_out.get(reason, []), *numbers})

    def sentences(self) -> list[str]:
        """The notes, then one sentence for each reason that rows were left out."""
        return self.notes + [
            f"Left out {count(len(rows), 'row')} ({listing(rows)}): {reason}."
            for reason, rows in self.left_out.items()
        ]

    def as_attributes(self) -> dict[str, str]:
        rows = sorted(
            (row, reason)
            for reason, rows in self.left_out.items()
            for row in rows[:MAX_LISTED_ROWS]
        )
        return schema.Series.encode(notes=self.sentences(), cautions=self.cautions, left_out=rows)


def count(number: int, noun: str) -> str:
    """Put a number before its noun.

    >>> count(1, "row"), count(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items.

    >>> listing(range(9), most=3)
    '0, 1, 2 and 6 more'
    """
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
