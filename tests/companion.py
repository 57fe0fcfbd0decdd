"""GNU Radio Companion's own model of a flowgraph, in this process and without a screen."""

import functools
import importlib.util
import tempfile
from pathlib import Path
from unittest import mock

from flowgraphs import ROOT
from gnuradio.grc.core.platform import Cache, Platform

from gnuradio import gr

DEFINITIONS = sorted((ROOT / "grc").glob("*.block.yml"))
_STOCK = (
    "options",
    "variable",
    "import",
    "parameter",
    "blocks_null_*",
    "blocks_head",
    "blocks_message_debug",
)


@functools.cache
def platform():
    """Our blocks and a few stock ones: the whole library takes seconds to load."""
    made = Platform(prefs=gr.prefs(), version=gr.version(), version_parts=gr.version().split("."))
    stock = next(p for p in map(Path, made.config.block_paths) if any(p.glob("options.block.yml")))
    patterns = ["*.domain.yml", "digital_constellation.block.yml"]
    patterns += [f"{name}.block.yml" for name in _STOCK]
    files = [path for pattern in patterns for path in stock.glob(pattern)] + DEFINITIONS
    with tempfile.TemporaryDirectory() as folder:
        # Leave the user's own cache alone. Where GRC keeps it differs from release to release.
        def scratch_cache(_, **options):
            return Cache(f"{folder}/cache.json", **options)

        with mock.patch("gnuradio.grc.core.platform.Cache", scratch_cache):
            made.build_library(list(map(str, files)))
    return made


class Canvas:
    """A flowgraph under construction."""

    def __init__(self):
        self.graph = platform().make_flow_graph()
        options = {"id": "canvas", "generate_options": "no_gui", "run_options": "run"}
        self.set(self.graph.options_block, **options)

    def add(self, key, name=None, **parameters):
        block = self.graph.new_block(key)
        self.set(block, id=name or f"block_{len(self.graph.blocks)}", **parameters)
        return block

    def set(self, block, **parameters):
        for name, value in parameters.items():
            block.params[name].set_value(value)
        self.graph.rewrite()

    def terminate(self, block, items=20_000, inputs=True, outputs=True):
        """Feed each stream input with `items` zeros, and drain each stream output."""
        sinks, sources = streams(block.sinks), streams(block.sources)
        for port in sinks if inputs else ():
            kind = {"type": port.dtype, "vlen": port.vlen}
            source = self.add("blocks_null_source", **kind)
            head = self.add("blocks_head", num_items=items, **kind)
            self.graph.connect(source.sources[0], head.sinks[0])
            self.graph.connect(head.sources[0], port)
        for port in sources if outputs else ():
            self.graph.connect(
                port, self.add("blocks_null_sink", type=port.dtype, vlen=port.vlen).sinks[0]
            )

    def errors(self):
        self.graph.rewrite()
        self.graph.validate()
        return self.graph.get_error_messages()

    def generate(self, folder):
        """Write the script, and return its path."""
        assert self.errors() == []
        generator = platform().Generator(self.graph, str(folder))
        generator.write()
        return Path(generator.file_path)

    def build(self, folder):
        """The top block of the generated script."""
        return load(self.generate(folder)).canvas()


def streams(ports):
    """The stream ports among `ports`."""
    return [p for p in ports if p.domain == "stream" and p.dtype != "bus" and not p.hidden]


def load(script):
    """Import a script by its path."""
    spec = importlib.util.spec_from_file_location(script.stem, script)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
