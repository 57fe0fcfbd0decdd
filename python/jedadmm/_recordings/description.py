"""What a recording holds, and the SigMF extension "jedadmm" that says so."""

import inspect
from dataclasses import dataclass
from typing import Any

from jedadmm._coding.packet_code import VERSION as PACKET_VERSION
from jedadmm._radio.ofdm import Ofdm
from jedadmm._radio.single_carrier import SingleCarrier
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.formats import Format, frame_items
from jedadmm._signal.grid import ResourceGrid
from jedadmm._signal.stored_format import describe, from_description, is_grid, overridden

VERSION = 1
VERSION_WITH_GRID = 2  # what reads version 1 expects a FrameFormat
_FFT_LEN = 64
SYMBOLS = "symbols"  # no waveform: frames follow each other from the first sample
PACKETS = "packets"  # no frames: the bursts of independent senders, in bursts.py
WAVEFORMS: dict[str, Any] = {SingleCarrier.name: SingleCarrier, Ofdm.name: Ofdm, SYMBOLS: None}


@dataclass(frozen=True)
class Signal:
    """A frame format, and its waveform unless the recording has one sample a symbol."""

    fmt: Format
    waveform: Waveform | None

    @property
    def frame_samples(self) -> int:
        """The samples that a frame takes."""
        if self.waveform:
            return self.waveform.burst_len
        return frame_items(self.fmt)

    @property
    def version(self) -> int:
        """Of the extension and of the report that describe it."""
        return VERSION_WITH_GRID if isinstance(self.fmt, ResourceGrid) else VERSION

    def describe(self) -> dict[str, Any]:
        """As JSON values."""
        waveform = {"name": SYMBOLS}
        if self.waveform:
            waveform = {"name": self.waveform.name, **self.waveform.options()}
        return {"format": describe(self.fmt), "waveform": waveform}


def make_signal(fmt: Format, name: str | None = None, **options: Any) -> Signal:
    """By default the waveform is OFDM if `fmt` has subcarriers, and single-carrier if not.

    Where the usual FFT is too short for a grid, the default is the next power of two.
    """
    name = name or (Ofdm.name if fmt.subcarriers else SingleCarrier.name)
    if name not in WAVEFORMS:
        raise ValueError(f"the waveform must be one of {', '.join(WAVEFORMS)}, not {name!r}")
    kind = WAVEFORMS[name]
    for option in options:
        if kind is None or option not in inspect.signature(kind).parameters:
            raise ValueError(f"{option} does not apply to the {name} waveform")
    if kind is Ofdm and isinstance(fmt, ResourceGrid):
        options.setdefault("fft_len", max(_FFT_LEN, 1 << fmt.subcarriers.bit_length()))
    return Signal(fmt, kind(fmt, **options) if kind else None)


def extension_fields(signal: Signal, antennas: int) -> dict[str, Any]:
    """The global SigMF fields from which `recorded_signal` makes `signal` again."""
    fields = {"antennas": antennas, **signal.describe()}
    if signal.fmt.code_rate:
        fields["packet_version"] = PACKET_VERSION
    return extension(signal.version, fields)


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
    stored, waveform = (fields.get(f"jedadmm:{name}", {}) for name in ("format", "waveform"))
    version = VERSION_WITH_GRID if isinstance(stored, dict) and is_grid(stored) else VERSION
    check_versions(fields, version=version, packet_version=PACKET_VERSION)
    try:
        stored, waveform = tidied(stored), tidied(waveform)
        if "users" not in {**stored, **format_options}:
            raise ValueError(
                "the recording does not carry its frame format: give --users, and --data-len, "
                "--modulation and the others where they are not the defaults; or --waveform packets"
            )
        if waveform_options.get("name", waveform.get("name")) != waveform.get("name"):
            waveform = {}
        fmt = from_description(overridden(stored, format_options))
        return make_signal(fmt, **{**waveform, **waveform_options})
    except TypeError as error:
        raise ValueError(f"the recording's jedadmm fields are wrong: {error}") from None
