"""Bounded reading and atomic writing."""

import gzip
import hashlib
import json
import math
import os
import secrets
import shutil
import struct
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BufferedIOBase, BufferedWriter, UnsupportedOperation
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import DTypeLike

from mdrgui.formats.common.base import ChoiceNeeded
from mdrgui.formats.common.links import DEAD_LINK, destination, is_dead_link, warn_if_link
from mdrgui.signals import cleaning_up_on_termination, uninterrupted
from mdrgui_engine.arrays import Array
from mdrgui_engine.channels import Channel, log
from mdrgui_engine.errors import InputError, shape_text
from mdrgui_engine.progress import reached, step

MAX_NUMBERS = 2_000_000_000
_CHUNK = 1 << 22
_GROWTH = 16  # of the room for a stream, each time that it is full; so little is ever copied
_FILES_READ = Channel[str]("files read")
_CGROUP_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
# What parsers raise on bytes that they did not expect.
_DAMAGE = (
    ValueError, OSError, LookupError, TypeError, ArithmeticError, EOFError, NotImplementedError,
    struct.error, zlib.error, zipfile.BadZipFile,
)  # fmt: skip


def address_space_left() -> float:
    """In bytes, within the limit that `ulimit -v` or a scheduler has set; infinite if there is none."""
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(process, "rlimit") else 0
    return limit - process.memory_info().vms if limit > 0 else math.inf


def available_memory() -> float:
    """In bytes, within a container's limit and the process's own."""
    used, free = psutil.Process().memory_info(), [psutil.virtual_memory().available, address_space_left()]
    for path in _CGROUP_LIMITS:
        if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdecimal():
            free.append(int(limit) - used.rss)
    return float(min(free))


def require_memory(needed: float, job: str, fix: str) -> None:
    if needed > 1e8 and needed > (free := available_memory()):
        raise InputError(
            f"{job} needs about {needed / 1e9:.1f} GB of memory, but {free / 1e9:.1f} GB is free; {fix}"
        )


def check_claim(shape: Sequence[int], capacity: float = math.inf, itemsize: int = 8) -> int:
    """How many numbers a header claims, if that is possible for a file that can hold `capacity`."""
    sizes = tuple(int(length) for length in shape)
    count = math.prod(sizes)
    if min(sizes, default=1) < 1:
        raise InputError(
            f"its header gives the size {shape_text(sizes)}, which holds nothing; the file is damaged"
        )
    if count > MAX_NUMBERS:
        raise InputError(
            f"its header claims {shape_text(sizes)} numbers, over the limit of {MAX_NUMBERS:,}; "
            "crop or repair it"
        )
    if count > capacity:
        raise InputError(
            f"truncated: its header claims {shape_text(sizes)} numbers, more than it holds; copy it again"
        )
    require_memory(itemsize * count, f"reading {shape_text(sizes)} numbers", "crop the image")
    return count


def open_maybe_gzipped(path: Path) -> BufferedIOBase:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def read_numbers(stream: BufferedIOBase, dtype: DTypeLike, shape: Sequence[int]) -> Array:
    """A flat array. Memory grows with what the stream holds, not with what its header claims."""
    itemsize = np.dtype(dtype).itemsize
    size, data, filled = check_claim(shape, itemsize=itemsize) * itemsize, np.empty(0, np.uint8), 0
    while filled < size:
        reached(filled / size)
        if filled == len(data):
            room = size
            while room > _GROWTH * max(filled, _CHUNK // 4):
                room = -(-room // _GROWTH)
            held, data = data, np.empty(room, np.uint8)
            data[:filled] = held
            del held
        if not (count := stream.readinto(data[filled : filled + _CHUNK].data)):
            raise InputError(
                f"truncated: it holds {filled:,} of the {size:,} bytes that its header claims; copy it again"
            )
        filled += count
    stream.read(_CHUNK)  # reaching the end makes a decompressor verify its checksum
    return data.view(dtype)


class _FileList(list[str]):
    def __call__(self, name: str) -> None:
        if name not in self:
            self.append(name)


@contextmanager
def noting_files() -> Iterator[list[str]]:
    """Give a list that collects every file that this thread reads: headers, data, sidecars and masks."""
    with _FILES_READ.listening(files := _FileList()):
        yield files


def noted(path: Path) -> Path:
    """Tell `noting_files` that this file is being read, and return its path."""
    log.debug("Input file %s", path)
    _FILES_READ.send(str(path.absolute()))
    return path


def noted_files() -> list[str]:
    """Return what the innermost `noting_files` has collected so far."""
    return list(files) if isinstance(files := _FILES_READ.listener, _FileList) else []


def check_readable(path: Path) -> None:
    """Every reader calls this first, or else `noted`."""
    noted(path)
    if not path.exists():
        raise InputError(
            f"it {DEAD_LINK}; fetch it" if is_dead_link(path) else "no such file; check the path"
        )
    if not path.is_file():
        raise InputError("not a regular file; name an image file")
    if not path.stat().st_size:
        raise InputError("the file is empty; copy it again")


def digest_of(path: Path) -> str:
    """SHA-256 of the contents."""
    digest = hashlib.sha256()
    with path.open("rb") as file, step(f"Taking the checksum of {path.name}"):
        size, done = max(os.fstat(file.fileno()).st_size, 1), 0
        while chunk := file.read(_CHUNK):
            reached(min(done / size, 1))
            done += len(chunk)
            digest.update(chunk)
    return digest.hexdigest()


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the file's name before any message about bad input."""
    try:
        yield
    except ChoiceNeeded as error:
        raise ChoiceNeeded(f"{subject}: {error}", error.option, error.choices) from error
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error


def open_data_file(header: Path, name: str) -> BufferedIOBase:
    """The file that a detached header names."""
    with about(f"its data file {name}"):
        check_readable(header.parent / name)
    return (header.parent / name).open("rb")


@contextmanager
def parsing(kind: str, *library_errors: type[Exception]) -> Iterator[None]:
    """Turn a parser's complaints into one message."""
    damage: tuple[type[Exception], ...] = (*_DAMAGE, *library_errors)
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError("no permission to read it; check its access rights") from error
    except damage as error:
        state = "truncated" if isinstance(error, EOFError) else "truncated, damaged or of another kind"
        raise InputError(
            f"cannot be read as {kind}: it is {state} ({' '.join(str(error).split())[:200]}); copy it again"
        ) from error


def rehearse(kind: str, code: str, path: Path, *arguments: str) -> None:
    """Have a child process read a file first, where damage can crash or hang a reader written in C."""
    guarded = f"import contextlib, sys\nwith contextlib.suppress(Exception): {code}"
    seconds = 30 + path.stat().st_size / 1e6
    try:
        subprocess.run(
            [sys.executable, "-P", "-c", guarded, path, *arguments],
            capture_output=True,
            check=True,
            timeout=seconds,
        )
    except subprocess.SubprocessError as error:
        raise InputError(f"cannot be read as {kind}: it is damaged; copy it again") from error


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise InputError("this is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError("its folder does not exist; create it first")
    if not os.access(path.parent, os.W_OK):
        raise InputError("no permission to write in its folder; choose another")


@contextmanager
def _naming(path: Path, temporary: Path) -> Iterator[None]:
    """The system's error names the temporary file, or for a full disk none."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise


@contextmanager
def _replacing_all(*paths: Path) -> Iterator[list[Path]]:
    """Temporary files that take the places of `paths`, in this order, once all have been written whole."""
    places = {}
    for target in map(destination, paths):
        check_writable(target)
        places[target.with_name(f".{secrets.token_hex(6)}.part")] = target
    with cleaning_up_on_termination():
        try:
            yield list(places)
            for temporary, target in places.items():
                with _naming(target, temporary):
                    with temporary.open("r+b") as file:
                        os.fsync(file.fileno())
                    if target.exists() and not target.is_symlink():
                        shutil.copymode(target, temporary)
            for target in places.values():
                warn_if_link(target)
            with uninterrupted():  # or a header could be left with another image's data
                for temporary, target in places.items():
                    with _naming(target, temporary):
                        temporary.replace(target)
        finally:
            for temporary in places:
                temporary.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` only once it has been written whole."""
    with _replacing_all(path) as (temporary,), _naming(destination(path), temporary):
        yield temporary


class _PythonWriter(BufferedWriter):
    """Hides its descriptor. NumPy would write to that from C, and lose the cause of a failure."""

    def fileno(self) -> int:
        raise UnsupportedOperation("fileno")


@contextmanager
def _opened(temporary: Path, compress: bool) -> Iterator[BufferedIOBase]:
    with _PythonWriter(temporary.open("wb", buffering=0)) as file:
        if compress:
            with gzip.GzipFile("", "wb", 1, file, mtime=0) as zipped:
                yield zipped
        else:
            yield file


@contextmanager
def writing(path: Path, compress: bool = False) -> Iterator[BufferedIOBase]:
    with replacing(path) as temporary, _opened(temporary, compress) as file:
        yield file


def write_in_chunks(file: BufferedIOBase, data: bytes | memoryview) -> None:
    """Compressing, or a slow disk, can take long enough to be shown and cancelled."""
    view = memoryview(data)
    for start in range(0, len(view), _CHUNK):
        reached(start / len(view))
        file.write(view[start : start + _CHUNK])


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """What the encoding lacks, such as the stray bytes of a file's name, is written as escapes."""
    with about(path), writing(path) as file:
        file.write(text.encode(encoding, "backslashreplace"))


def write_json(path: Path, fields: object) -> None:
    write_text(path, json.dumps(fields, indent=2) + "\n")


def write_together(contents: Mapping[Path, bytes | memoryview], compress: Collection[Path] = ()) -> None:
    """The files of one image, its header last. All are written whole before any takes its place."""
    with _replacing_all(*contents) as temporaries:
        for (path, data), temporary in zip(contents.items(), temporaries, strict=True):
            with _naming(destination(path), temporary), _opened(temporary, path in compress) as file:
                write_in_chunks(file, data)
