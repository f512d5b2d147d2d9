"""The record of which columns are read as assets, and why the others are not."""

from dataclasses import dataclass, field


@dataclass
class Choice:
    taken: dict[int, str] = field(default_factory=dict)
    """Each column's asset; empty where the table does not name it."""
    skipped: dict[int, str] = field(default_factory=dict)
    """With the reason."""
    doubtful: list[int] = field(default_factory=list)
    """The skipped columns that a user may have meant as assets."""
    quotes: bool = False
    guessed_close: bool = False
    """Whether the close was told from the values, not from a heading."""

    def skip(self, column: int, reason: str, *, doubtful: bool = False) -> None:
        self.taken.pop(column, None)
        self.skipped[column] = reason
        if doubtful:
            self.doubtful.append(column)
