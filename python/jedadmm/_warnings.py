"""Warnings that recur with every frame, thinned so that none floods the console."""

import logging
from collections import Counter
from collections.abc import Callable

Warn = Callable[[str, str], None]  # takes a kind of trouble and a message


class SparseWarnings:
    """Gives `log` the 1st, 10th, 100th, ... warning of each kind; by default the package's log."""

    def __init__(self, log: Callable[[str], None] | None = None) -> None:
        self._log = log or logging.getLogger("jedadmm").warning
        self._counts: Counter[str] = Counter()

    def __call__(self, kind: str, message: str) -> None:
        self._counts[kind] += 1
        count = self._counts[kind]
        if str(count).rstrip("0") == "1":
            self._log(message if count == 1 else f"{message} ({count} times so far)")
