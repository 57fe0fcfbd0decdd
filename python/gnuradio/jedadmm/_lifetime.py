"""Keeping a Python block alive for as long as the flowgraph that it is connected in.

GNU Radio's flowgraph owns only the C++ half of a Python block, and crashes when it calls a Python
half that was collected, as in `tb.connect(source, detector(...), sink)`. A global list of blocks
would cure that, but would also keep their stream buffers, of which the system has a few thousand.
"""

import inspect
import weakref
from typing import Any

from gnuradio import gr

_ownerless: dict[int, Any] = {}


def keep_alive(block: Any) -> None:
    """Tie `block` to the flowgraph whose `connect` is asking for its `to_basic_block`."""
    owner = _connecting_flowgraph()
    if owner is block:
        return
    if owner is None:
        _ownerless[id(block)] = block
        return
    if "_jedadmm_blocks" not in vars(owner):
        owner._jedadmm_blocks = {}
        if not isinstance(owner, gr.top_block):
            _keep_alive_when_connected(owner)
    owner._jedadmm_blocks[id(block)] = block
    block._jedadmm_owner = weakref.ref(owner)


def top_block_of(block: Any) -> gr.top_block | None:
    """The flowgraph that `block` was connected in, through any hierarchical blocks."""
    while block is not None and not isinstance(block, gr.top_block):
        block = getattr(block, "_jedadmm_owner", lambda: None)()
    return block


def _keep_alive_when_connected(hier_block: gr.hier_block2) -> None:
    """A hierarchical block that holds one of ours may be a temporary too."""
    original = hier_block.to_basic_block

    def to_basic_block() -> Any:
        keep_alive(hier_block)
        return original()

    hier_block.to_basic_block = to_basic_block


def _connecting_flowgraph() -> gr.hier_block2 | None:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            caller = frame.f_locals.get("self")
            if isinstance(caller, gr.hier_block2):
                return caller
        frame = frame.f_back
    return None
