"""Warnings that recur with every frame, thinned so that none floods the console."""

import logging
from collections import Counter
from collections.abc import Callable

Warn = Callable[[str, "str | Callable[[], str]"], None]  # a kind of trouble, and its message


class SparseWarnings:
    """Gives `log` the 1st, 10th, 100th, ... warning of each kind; by default the package's log."""

    def __init__(self, log: Callable[[str], None] | None = None) -> None:
        self._log = log or logging.getLogger("jedadmm").warning
        self._counts: Counter[str] = Counter()

    def __call__(self, kind: str, message: str | Callable[[], str]) -> None:
        """A message that takes work may be given as a function, called only if it is logged."""
        self._counts[kind] += 1
        count = self._counts[kind]
        if str(count).rstrip("0") == "1":
            text = message() if callable(message) else message
            self._log(text if count == 1 else f"{text} ({count} times so far)")
