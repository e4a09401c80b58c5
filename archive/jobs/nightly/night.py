"""What happened in one night."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from archive.errors import LimbaseError, StoreError

_COUNTS = ("stored", "unchanged", "failed", "waiting", "profiles", "periods")
_MOST_LINES = 20


@dataclass
class Night:
    run_id: int
    counts: Counter[str] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """A step that fails does not stop the others. A failing database ends the night."""
        try:
            yield
        except StoreError:
            raise
        except (LimbaseError, OSError) as error:
            self.failures.append(f"{name}: {error}")

    @property
    def outcome(self) -> str:
        return "failed" if self.failures else "alert" if self.alerts else "done"

    @property
    def lines(self) -> list[str]:
        n = self.counts
        lines = [
            f"{n['stored']:,} files stored ({n['profiles']:,} profiles), {n['failed']:,} failed, "
            f"{n['waiting']:,} still being written; {n['periods']:,} standing results renewed."
        ]
        for label, messages in (
            ("FAILED", self.failures),
            ("ALERT", self.alerts),
            ("Note", self.notes),
        ):
            lines += [f"{label}: {each}" for each in messages[:_MOST_LINES]]
            lines += [
                f"{label}: and {len(more):,} more" for more in [messages[_MOST_LINES:]] if more
            ]
        return lines

    def as_json(self) -> dict[str, Any]:
        counts = {name: self.counts[name] for name in _COUNTS}
        lists = {"failures": self.failures, "alerts": self.alerts, "notes": self.notes}
        return {"run_id": self.run_id, "outcome": self.outcome} | counts | lists
