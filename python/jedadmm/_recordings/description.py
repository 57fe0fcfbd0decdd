"""What a recording holds, and the SigMF extension "jedadmm" that says so."""

import inspect
from dataclasses import dataclass
from typing import Any

from jedadmm._coding.packet_code import VERSION as PACKET_VERSION
from jedadmm._radio.ofdm import Ofdm
from jedadmm._radio.single_carrier import SingleCarrier
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.frame import FrameFormat, describe, from_description

VERSION = 1
SYMBOLS = "symbols"  # no waveform: frames follow each other from the first sample
PACKETS = "packets"  # no frames: the bursts of independent senders, in bursts.py
WAVEFORMS: dict[str, Any] = {SingleCarrier.name: SingleCarrier, Ofdm.name: Ofdm, SYMBOLS: None}


@dataclass(frozen=True)
class Signal:
    """A frame format, and its waveform unless the recording has one sample a symbol."""

    fmt: FrameFormat
    waveform: Waveform | None

    @property
    def frame_samples(self) -> int:
        """The samples that a frame takes."""
        if self.waveform:
            return self.waveform.burst_len
        return (self.fmt.subcarriers or 1) * self.fmt.frame_len

    def describe(self) -> dict[str, Any]:
        """As JSON values."""
        waveform = {"name": SYMBOLS}
        if self.waveform:
            waveform = {"name": self.waveform.name, **self.waveform.options()}
        return {"format": describe(self.fmt), "waveform": waveform}


def make_signal(fmt: FrameFormat, name: str | None = None, **options: Any) -> Signal:
    """By default the waveform is OFDM if `fmt` has subcarriers, and single-carrier if not."""
    name = name or (Ofdm.name if fmt.subcarriers else SingleCarrier.name)
    if name not in WAVEFORMS:
        raise ValueError(f"the waveform must be one of {', '.join(WAVEFORMS)}, not {name!r}")
    kind = WAVEFORMS[name]
    for option in options:
        if kind is None or option not in inspect.signature(kind).parameters:
            raise ValueError(f"{option} does not apply to the {name} waveform")
    return Signal(fmt, kind(fmt, **options) if kind else None)


def extension_fields(signal: Signal, antennas: int) -> dict[str, Any]:
    """The global SigMF fields from which `recorded_signal` makes `signal` again."""
    fields = {"antennas": antennas, **signal.describe()}
    if signal.fmt.code_rate:
        fields["packet_version"] = PACKET_VERSION
    return extension(VERSION, fields)


def extension(version: int, fields: dict[str, Any]) -> dict[str, Any]:
    """Global SigMF fields that declare this version of the extension, and hold `fields` in it."""
    return {
        "core:extensions": [{"name": "jedadmm", "version": f"{version}.0.0", "optional": True}],
        "jedadmm:version": version,
        **{f"jedadmm:{name}": value for name, value in fields.items()},
    }


def check_versions(fields: dict[str, Any], **known: int) -> None:
    """Refuse a recording in which any of these fields of the extension has another value."""
    for name, version in known.items():
        if (found := fields.get(f"jedadmm:{name}", version)) != version:
            raise ValueError(
                f"the recording's jedadmm:{name} is {found!r}, and this release reads {version}: "
                "upgrade gr-jedadmm"
            )


def tidied(options: Any) -> dict[str, Any]:
    """Names that were typed into the metadata may have capitals, or spaces around them."""
    items = dict(options).items()
    return {key: value.strip().lower() if isinstance(value, str) else value for key, value in items}


def recorded_signal(
    fields: dict[str, Any], format_options: dict[str, Any], waveform_options: dict[str, Any]
) -> Signal:
    """The signal that the global SigMF `fields` describe; the options given take precedence."""
    check_versions(fields, version=VERSION, packet_version=PACKET_VERSION)
    stored, waveform = (fields.get(f"jedadmm:{name}", {}) for name in ("format", "waveform"))
    try:
        stored, waveform = tidied(stored), tidied(waveform)
        if "users" not in {**stored, **format_options}:
            raise ValueError(
                "the recording does not carry its frame format: give --users, and --data-len, "
                "--modulation and the others where they are not the defaults; or --waveform packets"
            )
        if "pilots" in format_options or stored.get("pilot_len") == stored.get("users"):
            stored.pop("pilot_len", None)
        if waveform_options.get("name", waveform.get("name")) != waveform.get("name"):
            waveform = {}
        fmt = from_description({**stored, **format_options})
        return make_signal(fmt, **{**waveform, **waveform_options})
    except TypeError as error:
        raise ValueError(f"the recording's jedadmm fields are wrong: {error}") from None
