"""The frame that transmitters and the receiver agree on."""

import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._coding.packet_code import check_code_rate
from jedadmm._signal.constellation import Constellation
from jedadmm._signal.modulated import Modulated

if TYPE_CHECKING:
    from jedadmm._signal.formats import Format

_LIMITS = {
    "users": _checks.MAX_USERS,
    "data_len": _checks.MAX_FRAME_LEN,
    "subcarriers": _checks.MAX_SUBCARRIERS,
}


class FrameFormat(Modulated):
    """A frame of K users: Tt pilots, then Td data symbols, over a channel that holds still.

    Args:
        users: K.
        data_len: Td, the data symbols of each user in a frame (on each subcarrier).
        modulation: "bpsk", "qpsk", "16qam", "64qam" or "256qam" (unit energy, with the points and
            Gray labels of 3GPP TS 38.211). Or, in label order, two opposite points or those of any
            square QAM, which keep their scale and rotation; or a GNU Radio constellation of such.
        pilots: "dft" (all users at once), "diagonal" (one user at a time), each as strong as a
            data symbol; or a (K, Tt) array of rank K.
        pilot_len: Tt for named pilots; K by default.
        subcarriers: S for OFDM, where a frame has an S axis before the users or antennas.
        code_rate: from 1/3 to 8/9, to make each user's frame one packet: `payload_len` bytes and
            a CRC, under an LDPC code of 3GPP TS 38.212. None for no code.

    >>> fmt = FrameFormat(users=2, data_len=3)
    >>> fmt.frame(fmt.modulate(np.zeros((2, 6), np.uint8))).shape
    (2, 5)
    >>> FrameFormat(users=2, data_len=512, code_rate=1 / 2).payload_len
    60
    """

    _pilot_name: str | None = None

    def __init__(
        self,
        users: int = 16,
        data_len: int = 512,
        modulation: str | ArrayLike = "qpsk",
        pilots: str | ArrayLike = "dft",
        pilot_len: int | None = None,
        subcarriers: int | None = None,
        code_rate: float | None = None,
    ) -> None:
        self.users, self.data_len, self.subcarriers = users, data_len, subcarriers
        self._constellation = Constellation(modulation)
        if pilot_len is not None:
            pilot_len = _checks.integer(
                "pilot_len", pilot_len, self.users, _checks.MAX_FRAME_LEN, unit="symbols"
            )
        if isinstance(pilots, str):
            name = _checks.choice("pilots", pilots, ("dft", "diagonal"))
            self._check_size(pilot_len or self.users)
            self._use_named_pilots(name, self.users, pilot_len or self.users)
        else:
            shape = _pilot_shape(pilots)
            if shape[0] != self.users:
                raise ValueError(f"pilots must have shape ({self.users}, Tt), not {shape}")
            if pilot_len not in (None, shape[1]):
                raise ValueError(f"pilot_len is {pilot_len}, but pilots has {shape[1]} columns")
            self._check_size(shape[1])
            self.pilots = cast(np.ndarray, pilots)
        self.code_rate = code_rate
        check_format(self)

    def __setattr__(self, name: str, value: Any) -> None:
        """Check each attribute by itself. `check_format` checks that they suit each other."""
        if name in _LIMITS and (value is not None or name != "subcarriers"):
            unit = "symbols" if name == "data_len" else ""
            value = _checks.integer(name, value, 1, _LIMITS[name], unit=unit)
        if name == "users" and self._pilot_name and value <= self.pilot_len:
            self._use_named_pilots(self._pilot_name, value, self.pilot_len)
        if name == "code_rate" and value is not None:
            value = check_code_rate(value)
        if name == "pilots":
            value, self._pilot_name = _given_pilots(value), None
        super().__setattr__(name, value)

    def _check_size(self, pilot_len: int) -> None:
        _checks.frame_size(
            "users", self.users, (self.subcarriers or 1) * (pilot_len + self.data_len)
        )

    def _use_named_pilots(self, name: str, users: int, length: int) -> None:
        user, time = np.ogrid[:users, :length]
        unit = np.exp(-2j * np.pi * user * time / length) if name == "dft" else time % users == user
        super().__setattr__("pilots", _frozen(math.sqrt(self._constellation.energy) * unit))
        self._pilot_name = name

    @property
    def pilot_len(self) -> int:
        """Tt."""
        return self.pilots.shape[1]

    @property
    def frame_len(self) -> int:
        """Tt + Td."""
        return self.pilot_len + self.data_len

    @property
    def _data_symbols(self) -> int:
        """A packet's bits run over the subcarriers, and within each over time."""
        return (self.subcarriers or 1) * self.data_len

    def encode(self, payload: ArrayLike) -> np.ndarray:
        """Encode bytes (..., K, payload_len) to the bits that `modulate` takes.

        They have shape (..., K, Td × bits_per_symbol), with an S axis before K for OFDM.
        """
        bits = check_format(self)._encode(payload)
        if self.subcarriers:
            *lead, length = bits.shape
            bits = bits.reshape(*lead, self.subcarriers, length // self.subcarriers)
            return np.ascontiguousarray(bits.swapaxes(-2, -3))
        return bits

    def frame(self, symbols: ArrayLike) -> np.ndarray:
        """Put the pilots before data symbols (..., K, Td), giving (..., K, Tt + Td)."""
        check_format(self)
        data = np.asarray(symbols, np.complex64)
        if data.shape[-2:] != (self.users, self.data_len):
            raise ValueError(
                f"symbols must have shape (..., {self.users}, {self.data_len}), not {data.shape}"
            )
        pilots = np.broadcast_to(self.pilots, (*data.shape[:-1], self.pilot_len))
        return np.concatenate([pilots, data], axis=-1)

    def _key(self) -> tuple[Any, ...]:
        sizes = self.users, self.data_len, self.subcarriers, self.code_rate
        return *sizes, self.points.tobytes(), self.pilots.tobytes()

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in describe(self).items())
        return f"FrameFormat({arguments})"


def _pilot_shape(pilots: Any) -> tuple[int, int]:
    """(K, Tt), within the limits. It is read without a copy, since the array may be huge."""
    try:
        listed = isinstance(pilots, list | tuple) and len(pilots) > 0
        shape = (len(pilots), *np.shape(pilots[0])) if listed else np.shape(pilots)
    except ValueError:
        raise TypeError("pilots must be an array of numbers, with rows of one length") from None
    if len(shape) != 2 or not 1 <= shape[0] <= _checks.MAX_USERS:
        raise ValueError(
            f"pilots must have shape (users, Tt), for 1 to {_checks.MAX_USERS} users, not {shape}"
        )
    if shape[1] > _checks.MAX_FRAME_LEN:
        raise ValueError(
            f"pilots has {shape[1]:,} columns; the limit on pilot_len is {_checks.MAX_FRAME_LEN:,}"
        )
    _checks.frame_size("users", *shape)
    return shape[0], shape[1]


def _given_pilots(pilots: Any) -> np.ndarray:
    users, length = _pilot_shape(pilots)
    with np.errstate(over="ignore"):
        matrix = _frozen(_checks.finite_array("pilots", pilots))
    if not np.isfinite(matrix).all():
        raise ValueError("pilots must hold numbers that fit single precision")
    if length < users or np.linalg.matrix_rank(matrix) < users:
        raise ValueError(f"pilots must have rank {users}, or users cannot be told apart")
    return matrix


def _frozen(matrix: np.ndarray) -> np.ndarray:
    matrix = np.ascontiguousarray(matrix, np.complex64)
    matrix.flags.writeable = False
    return matrix


def check_format(fmt: Any) -> FrameFormat:
    """Return `fmt` if it is a FrameFormat whose attributes, if assigned to, suit each other."""
    if not isinstance(fmt, FrameFormat):
        raise TypeError(f"fmt must be a FrameFormat, not {fmt!r:.60}")
    if fmt.pilots.ndim != 2 or len(fmt.pilots) != fmt.users:
        raise ValueError(
            f"fmt.users is {fmt.users}, but fmt.pilots has shape {fmt.pilots.shape}: "
            "assign pilots with a row for each user, or make a new FrameFormat"
        )
    fmt._check_size(fmt.pilot_len)
    try:
        _ = fmt._code
    except ValueError as error:
        raise ValueError(f"data_len is too short: {error}") from None
    return fmt


def check_antennas(fmt: "Format", antennas: Any) -> int:
    """Return `antennas` if frames of `fmt` on that many are within the limits."""
    count = _checks.integer("antennas", antennas, 1, _checks.MAX_ANTENNAS)
    _checks.frame_size("antennas", count, (fmt.subcarriers or 1) * fmt.frame_len)
    return count


def describe(fmt: FrameFormat) -> dict[str, Any]:
    """The format as JSON values; complex arrays become [real, imaginary] pairs.

    Only a coded format has "code_rate", so that a release without codes refuses just those.
    """
    return {
        "users": fmt.users,
        "data_len": fmt.data_len,
        "modulation": fmt._constellation.name or as_pairs(fmt.points),
        "pilots": fmt._pilot_name or as_pairs(fmt.pilots),
        "pilot_len": fmt.pilot_len,
        "subcarriers": fmt.subcarriers,
        **({"code_rate": fmt.code_rate} if fmt.code_rate else {}),
    }


def from_description(description: dict[str, Any]) -> FrameFormat:
    """The inverse of `describe`."""
    arguments = dict(description)
    for name in ("modulation", "pilots"):
        if isinstance(arguments.get(name), list):
            arguments[name] = from_pairs(arguments[name])
    return FrameFormat(**arguments)


def as_pairs(array: np.ndarray) -> list[Any]:
    """Complex values as JSON: [real, imaginary]."""
    return np.stack([array.real, array.imag], axis=-1).tolist()


def from_pairs(pairs: list[Any]) -> np.ndarray:
    """The inverse of `as_pairs`."""
    return np.array(pairs, float) @ np.array([1, 1j])
