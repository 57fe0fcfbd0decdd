"""A block that can tell when its input has ended."""

from typing import Any

from gnuradio import blocks, gr
from gnuradio.jedadmm._block import Block, unlimited

# The buffers before the inlet. With the stock 64 KiB, waking threads takes much of the CPU.
_BYTES_A_PORT, _BYTES_ON_ALL_PORTS = 1 << 21, 1 << 23


class BlockWithInlet(Block):
    """Python cannot ask a buffer whether its writer has finished, but it can ask a block.

    Attributes:
        inlet: the stock block through which every input must come.
    """

    def __init__(self, name: str, in_sig: list[Any], out_sig: Any) -> None:
        super().__init__(name, in_sig, out_sig)
        size = self.input_signature().sizeof_stream_item(0)
        self.inlet = unlimited(blocks.copy(size))
        self.inlet.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self._source_items = max(2, min(_BYTES_A_PORT, _BYTES_ON_ALL_PORTS // len(in_sig)) // size)
        self._ask_for_long_buffers()

    def start(self) -> bool:
        """Called by the scheduler, before any block works."""
        self.inlet.set_relative_rate(1, 1)  # or it would move the tags
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler."""
        self._ask_for_long_buffers()
        return super().stop()

    def _input_has_ended(self) -> bool:
        return bool(self.inlet.detail().done())

    def _ask_for_long_buffers(self) -> None:
        """The buffer before a block holds 2 / relative_rate items."""
        self.inlet.set_relative_rate(1, self._source_items // 2)
