"""Record a release: `./run python tests/released/renew.py`, once its version is set.

It renews interface.json, and adds a folder of stored files that is named after the version. The
folders of earlier releases stay, because users still have such files.
"""

import json
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from released import interface, stored  # noqa: E402

import jedadmm  # noqa: E402


def main():
    folder, snapshot = HERE / jedadmm.__version__, HERE / "interface.json"
    if folder.exists():
        sys.exit(f"release {jedadmm.__version__} is recorded already; set the new version first")
    today = interface.describe()
    released = json.loads(snapshot.read_text("utf-8")) if snapshot.exists() else {}
    if broken := interface.breaks(released, today):
        sys.exit("\n".join(["this would break the last release's interface:", *broken]))
    stored.make_all(folder)
    lines = [f"{json.dumps(subject)}: {json.dumps(facts)}" for subject, facts in today.items()]
    snapshot.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
