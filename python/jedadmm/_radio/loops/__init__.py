"""The synchroniser's loops over samples y (time, N): in the kernel where it is built, else NumPy.

Each file here is the reference of the header of its name in lib/radio/.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from jedadmm import _kernel
from jedadmm._kernel import radio

_Loop = TypeVar("_Loop", bound=Callable[..., Any])


def accelerated(reference: _Loop) -> _Loop:
    """The kernel's function of the same name, or else the reference, which is `__wrapped__`."""
    native = getattr(radio, reference.__name__)

    @functools.wraps(reference)
    def either(*arguments: Any) -> Any:
        return (native if _kernel.instruction_sets() else reference)(*arguments)

    return cast(_Loop, either)
