"""Running real flowgraphs under a time-out, and compiling .grc files."""

import fcntl
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pmt

from gnuradio import blocks, gr

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
_GRC_HOME = ROOT / ".pytest_cache" / "grc"
_SUFFIXES = {"complex64": "c", "float32": "f", "uint8": "b"}


def run(top_block, timeout=30, max_noutput_items=10_000_000):
    """Run a flowgraph to its end; fail if that takes more than `timeout` seconds."""
    top_block.start(max_noutput_items)
    wait(top_block, timeout)


def wait(top_block, timeout=30):
    """Wait for a started flowgraph to end."""
    waiter = threading.Thread(target=top_block.wait, daemon=True)
    waiter.start()
    waiter.join(timeout)
    if waiter.is_alive():
        top_block.stop()
        waiter.join(5)
        raise AssertionError(f"the flowgraph was still running after {timeout} s")


def tag(offset, key, value=True):
    """A stream tag; `value` is a PMT, or what `pmt.to_pmt` takes."""
    made = gr.tag_t()
    made.offset, made.key = int(offset), pmt.intern(key)
    made.value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return made


def stamp(offset, seconds, fraction):
    """An `rx_time` tag, as gr-uhd makes it."""
    return tag(
        offset, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    )


def until(condition, timeout=20):
    """Wait for a running flowgraph to make `condition()` true."""
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph made no progress"
        time.sleep(0.005)


def source(data, tags=(), repeat=False):
    """A vector source of complex64, float32 or uint8 `data`: (items,) or (items, vlen)."""
    make = getattr(blocks, f"vector_source_{_SUFFIXES[data.dtype.name]}")
    block = make(data.ravel().tolist(), repeat, data.shape[1] if data.ndim > 1 else 1, list(tags))
    block.set_max_noutput_items(1 << 30)  # with tags, it writes all its data at once or hangs
    return block


def sink(dtype, vlen=1):
    """A vector sink."""
    return getattr(blocks, f"vector_sink_{_SUFFIXES[np.dtype(dtype).name]}")(vlen)


def tags_of(vector_sink, key):
    """The (offset, Python value) of each tag with this key."""
    found = [t for t in vector_sink.tags() if pmt.symbol_to_string(t.key) == key]
    return sorted(((t.offset, pmt.to_python(t.value)) for t in found), key=lambda pair: pair[0])


def messages_of(message_debug):
    """What the `store` port of a Message Debug block received, as Python values."""
    return [
        pmt.to_python(message_debug.get_message(i)) for i in range(message_debug.num_messages())
    ]


class Chain:
    """Rows of `data` → each of `stages` in turn, port to port → one vector sink for each output.

    `tags` go on every input if a list, or are a dictionary {input: list}. With `chunk`, the inputs
    trickle in, about that many items at a time. `messages` collects the port `listen`.
    """

    def __init__(self, data, *stages, dtype=np.complex64, tags=(), chunk=None, listen=None):
        self.top_block, self.stages, self.dtype = gr.top_block(), stages, dtype
        by_port = tags if isinstance(tags, dict) else dict.fromkeys(range(len(data)), tags)
        self.sources = [source(row, by_port.get(port, ())) for port, row in enumerate(data)]
        ends = [(block, 0) for block in self.sources]
        for port in range(len(data) if chunk else 0):
            valve = blocks.copy(data[port].itemsize)
            valve.set_max_noutput_items(chunk + port)
            valve.set_max_output_buffer(4096 // data[port].itemsize)
            self.top_block.connect(ends[port], valve)
            ends[port] = (valve, 0)
        for stage in stages:
            for port, end in enumerate(ends):
                self.top_block.connect(end, (stage, port))
            ends = [(stage, port) for port in range(stage.output_signature().max_streams())]
        self.sinks = [sink(dtype) for _ in ends]
        for end, block in zip(ends, self.sinks, strict=True):
            self.top_block.connect(end, block)
        self._store = blocks.message_debug()
        if listen:
            self.top_block.msg_connect(listen, (self._store, "store"))

    def run(self, **options):
        """Run to the end, and return self."""
        run(self.top_block, **options)
        return self

    @property
    def output(self):
        """(outputs, items)."""
        return np.array([block.data() for block in self.sinks], self.dtype)

    @property
    def messages(self):
        return messages_of(self._store)

    def tags(self, key, port=0):
        return tags_of(self.sinks[port], key)


def environment(home):
    """For GRC and its flowgraphs: our blocks, no screen, and no use of the user's own settings."""
    folders = {"HOME": home, "XDG_RUNTIME_DIR": home, "GRC_BLOCKS_PATH": ROOT / "grc"}
    kept = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    return {**kept, **{k: str(v) for k, v in folders.items()}, "QT_QPA_PLATFORM": "offscreen"}


def run_python(*arguments, folder, timeout=60, home=None):
    """Run this interpreter in `folder`; return all that it printed, and fail if it fails."""
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=environment(home or folder),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
    )
    assert result.returncode == 0, result.stdout
    return result.stdout


def compile_grc(*paths, folder):
    """Compile .grc files with one grcc call (about 2 s); each file's id must be its stem.

    Returns the script, or a list of them if there are several. All calls share GRC's cache of the
    block definitions, which takes far longer to fill, and which GRC renews when a file changes.
    """
    _GRC_HOME.mkdir(parents=True, exist_ok=True)
    with (_GRC_HOME / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        arguments = shutil.which("grcc"), "-o", folder, *paths
        printed = run_python(*arguments, folder=folder, home=_GRC_HOME)
    scripts = [Path(folder, f"{Path(path).stem}.py") for path in paths]
    assert all(script.exists() for script in scripts), printed
    return scripts[0] if len(scripts) == 1 else scripts
