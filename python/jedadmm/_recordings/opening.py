"""Opening a recording of any kind. Kinds are told by their contents, and SigMF by its names."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from jedadmm import _checks
from jedadmm._files import NPY_MAGIC
from jedadmm._recordings import file_meta, hdf5, matlab, wav, zip_members
from jedadmm._recordings.archives import Archive, decompressor
from jedadmm._recordings.array_layout import ArrayOptions, array_datasets
from jedadmm._recordings.containers import DAMAGE, Member, Scratch, log, plain_file
from jedadmm._recordings.datatypes import DEFAULT_DATATYPE, Datatype
from jedadmm._recordings.recording import Dataset, Recording, check_rate
from jedadmm._recordings.sigmf_reader import COLLECTION, META, sigmf_entry, sigmf_recording
from jedadmm._recordings.stored_arrays import StoredArray, npy_array, npz_arrays

_START_BYTES = 1024
_TAR_MAGIC, _TAR_MAGIC_AT = b"ustar", 257
_TELLING_SUFFIXES = (".npy", ".npz", ".mat", ".wav")
_UNREADABLE_MAT = (b"MATLAB ", b"# Created by Octave", b"Octave-1-")


@dataclass(frozen=True)
class Options(ArrayOptions):
    """What the user says of a recording. It must agree with what the files say of themselves.

    Attributes:
        antennas: of the whole recording.
        sample_rate: in hertz. This alone overrides the files.
    """

    datatype: str | None = None
    sample_rate: float | None = None


def open_recording(paths: Sequence[Path], options: Options = Options()) -> Recording:
    """The channels of all `paths`, side by side."""
    if options.antennas is not None:
        _checks.integer("--antennas", options.antennas, 1, _checks.MAX_ANTENNAS)
    if options.sample_rate is not None:
        check_rate("--sample-rate", options.sample_rate)
    datatype = Datatype(options.datatype, "--datatype") if options.datatype else None
    scratch = Scratch()
    entries = [sigmf_entry(path) or _sigmf_archive(path, scratch) for path in paths]
    if all(entries):
        recording = sigmf_recording(list(dict.fromkeys(filter(None, entries))), options.sample_rate)
    elif any(entries):
        other = paths[entries.index(None)]
        raise ValueError(f"{other} is not SigMF, but other files are; give one kind")
    else:
        paths = _data_files(paths)
        if len(paths) > 1:  # then the count of antennas says nothing of any one file
            options = replace(options, antennas=None)
        datasets = [d for path in paths for d in _datasets(path, options, datatype, scratch)]
        recording = Recording(datasets, sample_rate=options.sample_rate)
    for dataset in recording.datasets:
        if datatype and datatype.name != dataset.datatype.name:
            raise ValueError(
                f"{dataset.file.name} holds {dataset.datatype.name}, not {options.datatype}; "
                "--datatype is for raw files"
            )
    return recording


def _sigmf_archive(path: Path, scratch: Scratch) -> Path | None:
    """`path`, if it is a SigMF archive by its contents."""
    file = plain_file(path)
    start = file.start(_START_BYTES)
    if start.startswith(zip_members.MAGIC):
        archive = Archive(path, scratch)
        return path if archive.ending_in(META) or archive.ending_in(COLLECTION) else None
    unpacked = b""
    if decompress := decompressor(start):
        with suppress(OSError, *DAMAGE), decompress(file.open()) as stream:
            unpacked = stream.read(_START_BYTES)
    if (unpacked or start).startswith(_TAR_MAGIC, _TAR_MAGIC_AT):
        return path
    if unpacked:
        raise ValueError(f"{path} is compressed, and is no SigMF archive; unpack it first")
    return None


def _data_files(paths: Sequence[Path]) -> list[Path]:
    """`paths`, where a detached header stands for its samples unless they are given too."""
    seen: set[Path] = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice; each antenna has a file of its own")
        seen.add(path.resolve())
    detached = (path for path in paths if path.suffix == file_meta.SUFFIX)
    data = {path: path.with_suffix("") for path in detached if _detached_headers(path)}
    return [data.get(p, p) for p in paths if p not in data or data[p].resolve() not in seen]


def _detached_headers(path: Path) -> Member | None:
    file = plain_file(path) if path.is_file() else None
    return file if file and file_meta.is_header(file.start(_START_BYTES)) else None


def _datasets(
    path: Path, options: Options, datatype: Datatype | None, scratch: Scratch
) -> list[Dataset]:
    file = plain_file(path)
    start = file.start(_START_BYTES)
    channels = options.antennas if options.interleaved else None
    if wav.is_wav(start):
        return [wav.wav_dataset(file)]
    if (arrays := _arrays(path, file, start, scratch)) is not None:
        return array_datasets(file.name, arrays, options)
    # Inline headers come first: a NAME.hdr beside them is left from another run.
    inline = file if file_meta.is_header(start) else None
    if headers := inline or _detached_headers(Path(f"{path}{file_meta.SUFFIX}")):
        return [file_meta.file_meta_dataset(file, headers, datatype, channels)]
    if start.startswith(_UNREADABLE_MAT):
        raise ValueError(f"{path} is cut off, or in Octave's own format; save it with -v7")
    if options.interleaved and not channels:
        raise ValueError("for raw samples, --interleaved needs one file, and --antennas")
    datatype = datatype or Datatype(DEFAULT_DATATYPE, "")
    if path.suffix.lower() in _TELLING_SUFFIXES:
        log.warning(f"{path} does not begin as {path.suffix} does; read as raw {datatype.name}")
    return [Dataset(file, datatype, channels or 1)]


def _arrays(path: Path, file: Member, start: bytes, scratch: Scratch) -> list[StoredArray] | None:
    if start.startswith(NPY_MAGIC):
        return [npy_array(file, scratch)]
    if start.startswith(zip_members.MAGIC):
        if arrays := npz_arrays(Archive(path, scratch), scratch):
            return arrays
        raise ValueError(f"{path} is a zip file with neither .npy nor {META} files; unpack it")
    if hdf5.is_hdf5(start):
        return hdf5.hdf5_arrays(file)
    return matlab.version_5_arrays(file, scratch) if matlab.is_version_5(start) else None
