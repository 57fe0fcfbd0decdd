"""Writes the definitions to grc/, or to the folder that is given."""

import sys
from pathlib import Path

from tools.grc_source import DEFINITIONS

folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "grc"
for definition in DEFINITIONS:
    path, text = folder / definition.file_name, definition.text()
    if not path.exists() or path.read_text("utf-8") != text:
        path.write_text(text, "utf-8")
        print("wrote", path)
