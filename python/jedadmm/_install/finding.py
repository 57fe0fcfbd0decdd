"""A line of `jedadmm doctor`'s report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """With a remedy, it is a fault, or a note if that part is optional."""

    subject: str
    state: str
    remedy: str | None = None
    optional: bool = False

    @property
    def verdict(self) -> str:
        """One of "ok", "note" and "FAULT"."""
        return "ok" if self.remedy is None else "note" if self.optional else "FAULT"
