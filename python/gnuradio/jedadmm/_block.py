"""What every Python block of this package needs to be safe in a flowgraph."""

import time
import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gnuradio import gr
from gnuradio.jedadmm._lifetime import keep_alive
from gnuradio.jedadmm._pace import Pace
from jedadmm import _checks

WORK_DONE = _NO_LIMIT = -1
_MOST_ITEMS = 1 << 24
_NARROW = 6  # NumPy is slow to copy along an axis this short
_BUFFER_ITEMS = 1 << 16  # on each stream
RECEIVER_ITEMS = 1 << 19  # the same in a radio receiver, whose work calls cost far more
_BUFFER_SAMPLES = 1 << 21  # on all the streams of one side


class Ports:
    """One side of a block: `count` streams, each on a port or all in the vectors of one port."""

    def __init__(self, count: int, dtype: DTypeLike, vector: bool = False) -> None:
        self.count = count
        self.dtype = np.dtype(dtype)
        self.vector = vector and count > 1
        self.signature: list[Any] = [(self.dtype, count)] if self.vector else [self.dtype] * count

    def read(self, items: Sequence[np.ndarray], into: np.ndarray) -> None:
        """Fill `into` (count, n) with the first n items of each stream."""
        length = into.shape[1]
        if self.vector:
            into[:] = items[0][:length].T
        else:
            for row, port in zip(into, items, strict=True):
                row[:] = port[:length]

    def write(self, items: Sequence[np.ndarray], data: np.ndarray) -> int:
        """Write each stream's part of `data` (count, ...) in C order; return the items written."""
        shape, length = data.shape[1:], data[0].size
        ports = items[0][:length].T if self.vector else items
        for part, port in zip(data, ports, strict=True):
            to = port[:length].reshape(shape)
            if shape[-1] <= _NARROW and not part.flags.c_contiguous:
                for column in range(shape[-1]):
                    to[..., column] = part[..., column]
            else:
                to[:] = part
        return length


def frames_per_buffer(
    buffer_frames: int | None, streams: int, samples: int, items: int = _BUFFER_ITEMS
) -> int:
    """Check `buffer_frames`, or choose it, for frames of `streams` × `samples`."""
    if buffer_frames is None:
        return max(2, min(items, _BUFFER_SAMPLES // streams) // samples)
    most = max(2, _checks.MAX_FRAME_SAMPLES // (streams * samples))
    return _checks.integer("buffer_frames", buffer_frames, 2, most, unit="frames")


def unlimited(stock_block: Any) -> Any:
    """Exempt a block from the flowgraph's `max_noutput_items`, which may be under a symbol."""
    stock_block.set_max_noutput_items(_MOST_ITEMS)
    return stock_block


class Block(gr.basic_block):
    """A block that outlives its last reference and ends the flowgraph when its work fails.

    Subclasses define `_work`, which consumes what it uses, and may define `_restart`.

    Attributes:
        error: the exception that stopped the block, or None.
    """

    def __init__(self, name: str, in_sig: Any, out_sig: Any) -> None:
        super().__init__(name=name, in_sig=in_sig, out_sig=out_sig)
        self.error: Exception | None = None
        self._log = gr.logger(name)
        self._pace: Pace | None = None  # of a receiver
        self._own_buffer = 0  # the items that `_size_buffers` asked for
        self._sizing_rate = 1, 1
        self._buffer_limits: dict[int, int] = {}  # for each port, as the user set them
        self._allocated: dict[int, int] = {}
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def to_basic_block(self) -> Any:
        """Called by `connect`."""
        keep_alive(self)
        return super().to_basic_block()

    def start(self) -> bool:
        """Called by the scheduler, also after `unlock`, which empties every buffer."""
        self.error = None
        self._restore_buffer_limits()
        if not self.detail().noutputs():
            self.set_relative_rate(1, 1)  # a sink is not called until input × rate is an item
        self._restart()
        return True

    def stop(self) -> bool:
        """Called by the scheduler."""
        self.set_relative_rate(*self._sizing_rate)
        return True

    def set_max_output_buffer(self, *arguments: int) -> None:
        """As for any block, but never less than the two frames that the scheduler needs."""
        *port, items = arguments
        limit = max(items, 2 * self.output_multiple()) if items > 0 else _NO_LIMIT
        self.gateway.set_max_output_buffer(*port, limit)
        for each in port or range(self.output_signature().max_streams()):
            self._buffer_limits[each] = limit
            self._allocated.pop(each, None)

    def max_output_buffer(self, port: int) -> int:
        """As for any block: the limit, or once started the buffer's length."""
        return self._allocated.get(port) or int(self.gateway.max_output_buffer(port))

    def set_min_output_buffer(self, *arguments: int) -> None:
        """As for any block, but never less than the block asks for itself."""
        *port, items = arguments
        self.gateway.set_min_output_buffer(*port, max(items, self._own_buffer))

    def set_max_noutput_items(self, items: int) -> None:
        """As for any block, but never less than a frame."""
        self.gateway.set_max_noutput_items(max(items, self.output_multiple()))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Any input will do, so no frame is too long for the buffer before the block."""
        return [1] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        """Called by the scheduler, which would hang the flowgraph on an exception."""
        began = time.monotonic()
        try:
            return self._work(input_items, output_items)
        except Exception as error:
            self._log.error(f"stopping the stream: {error!r}\n{traceback.format_exc()}")
            self.error = error.with_traceback(None)  # its frames hold views of the buffers
            return WORK_DONE
        finally:
            if self._pace:
                self._pace.busy += time.monotonic() - began

    def _size_buffers(self, outputs: int, in_items: int, out_items: int) -> None:
        """Ask for buffers of these lengths before and after the block."""
        multiple, self._own_buffer = self.output_multiple(), out_items
        for port in range(outputs):
            self.set_min_output_buffer(port, out_items)
        # A block's own limit wins over the flowgraph's, which may be less than a frame.
        self.set_max_noutput_items(max(multiple, out_items // 2 // multiple * multiple))
        # The buffer before a block holds 2 × output_multiple / relative_rate items. The scheduler
        # has no other use for the rate of a block that places its own tags.
        self._sizing_rate = multiple, max(1, in_items // 2)
        self.set_relative_rate(*self._sizing_rate)

    def _restore_buffer_limits(self) -> None:
        """GNU Radio stores each buffer's length as its maximum, and then ignores its minimum."""
        for port in range(self.detail().noutputs()):
            limit = self._buffer_limits.get(port, _NO_LIMIT)
            length = self.gateway.max_output_buffer(port)
            if length != limit:  # after `unlock`, the buffers are the old ones
                self._allocated[port] = length
                self.gateway.set_max_output_buffer(port, limit)

    def _restart(self) -> None:
        """Forget the previous run's streams."""

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        raise NotImplementedError
