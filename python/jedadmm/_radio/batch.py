"""Records whose every field is an array with one row for each burst."""

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

_B = TypeVar("_B", bound="Batch")


class Batch:
    """A base for dataclasses of arrays, or of other batches, that are indexed together."""

    @classmethod
    def joined(cls: type[_B], parts: Sequence[_B]) -> _B:
        """The bursts of all `parts`."""
        whole = copy.copy(parts[0])
        for name, first in vars(parts[0]).items() if len(parts) > 1 else ():
            join = first.joined if isinstance(first, Batch) else np.concatenate
            setattr(whole, name, join([getattr(part, name) for part in parts]))
        return whole

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: _B, which: Any) -> _B:
        return type(self)(*[value[which] for value in vars(self).values()])

    def __setitem__(self: _B, which: Any, other: _B) -> None:
        for name, value in vars(self).items():
            value[which] = getattr(other, name)


def leading(flags: np.ndarray) -> int:
    """The number of true flags before the first false one."""
    return len(flags) if flags.all() else int(flags.argmin())
