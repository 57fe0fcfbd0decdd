"""What SigMF's captures say of lost samples and of time."""

import re
from datetime import datetime, timezone
from fractions import Fraction
from typing import Any

from jedadmm import _checks
from jedadmm._recordings.containers import log
from jedadmm._recordings.timeline import Timeline
from jedadmm._warnings import SparseWarnings

_INDEX = "core:global_index"
_DATETIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:[.,](\d+))? ?(?:Z|([+-])(\d\d):?(\d\d)?)?Z?",
    re.IGNORECASE,
)


def count_field(fields: dict[str, Any], name: str) -> int:
    """A field that counts samples or bytes, and is zero if it is absent."""
    value = fields.get(name)
    if type(value) is int and 0 <= value < 2**63:  # at once, as there can be a million
        return value
    return 0 if value is None else _checks.integer(name, value, 0, 2**63 - 1)


def _seconds(text: Any) -> Fraction | None:
    """A core:datetime as Unix time, with all its digits. Without a zone it is in UTC."""
    parts = _DATETIME.fullmatch(str(text).strip())
    if not parts:
        return None
    *fields, second, digits, sign, hours, minutes = parts.groups()
    year, month, day, hour, minute = map(int, fields)
    try:
        start = datetime(year, month, day, hour, minute, tzinfo=timezone.utc)
    except ValueError:
        return None
    zone = int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0)) if sign else 0
    return int(start.timestamp()) - zone + Fraction(f"{second}.{(digits or '0')[:18]}")


def timeline_of(name: str, captures: list[tuple[int, dict[str, Any]]]) -> Timeline:
    """From each capture and its position. One without core:global_index follows the last."""
    line, warn = Timeline(), SparseWarnings(log.warning)
    lead = lost = 0  # of the global index over the position
    for count, (position, capture) in enumerate(captures):
        if not count:
            lead = count_field(capture, "core:sample_start") - position
        if capture.get(_INDEX) is not None:
            jump = count_field(capture, _INDEX) - position - lead
            if not position or not count:
                line.origin = lead + jump
            elif jump > 0:
                line.gaps.append((position, jump))
                lost += jump
            elif jump < 0:
                warn(
                    "back",
                    f"{name}: {_INDEX} goes back by {-jump:,} samples at sample {position:,}, so "
                    "how many were lost there is not known; none are counted",
                )
            if line.origin is None:
                line.origin = lead
            lead += jump
        if text := capture.get("core:datetime"):
            if (seconds := _seconds(text)) is not None:
                line.stamps.append((position + lost, seconds))
            else:
                warn("time", f"{name}: core:datetime {text!r:.60} is not ISO 8601, and is ignored")
    return line
