"""Unpacks gzip and zip files, within limits. A member's name is never used as a path."""

import gzip
import lzma
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from negawatt.errors import InputError
from negawatt.intake.files import is_hidden, precedence
from negawatt.intake.formats import limits
from negawatt.intake.quality.issues import damaged

ARCHIVE_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError)
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class Member:
    """An uncompressed file on disk: an input itself, or something that it held."""

    file: str
    name: str
    path: Path

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    def head(self, size: int = 4096) -> bytes:
        with self.path.open("rb") as handle:
            return handle.read(size)


def unpack(root: Path, file: str, scratch: Path) -> list[Member]:
    """What a file holds, in order of precedence, told by its content rather than its extension."""
    try:
        allowed_bytes = max(limits.EXPANSION_FREE_BYTES, limits.EXPANSION_RATIO * (root / file).stat().st_size)
        return list(_Unpacker(file, scratch, allowed_bytes).members(PurePosixPath(file).name, root / file, 0))
    except ARCHIVE_ERRORS as error:
        raise damaged(file, error) from None
    except (PermissionError, FileNotFoundError) as error:
        cause = f"it cannot be opened ({error.strerror})"
        raise InputError(file, cause, "Close the program that has it open, or check its permissions.") from None


@dataclass
class _Unpacker:
    file: str
    scratch: Path
    allowed_bytes: int

    def members(self, name: str, path: Path, depth: int) -> Iterator[Member]:
        member = Member(self.file, name, path)
        head = member.head(4)
        if not head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
            yield member
        elif head.startswith(b"PK"):
            yield from self._zipped(member, depth)
        else:
            self._refuse_depth(depth)
            with path.open("rb") as packed, gzip.open(packed) as stream:
                copy = self._copy(stream, packed)  # type: ignore[arg-type]
            yield from self.members(name[:-3] if name.lower().endswith(".gz") else name, copy, depth + 1)

    def _zipped(self, member: Member, depth: int) -> Iterator[Member]:
        with zipfile.ZipFile(member.path) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: precedence(entry.filename))
            if len(entries) > limits.ARCHIVE_MEMBERS:
                raise InputError(self.file, f"it holds over {limits.ARCHIVE_MEMBERS:,} files", "Split it.")
            # The zip reader stops at each declared size, so these cannot understate.
            if sum(entry.file_size for entry in entries) > self.allowed_bytes:
                raise self._expands_too_far()
            if any(entry.filename.startswith("xl/workbook.") for entry in entries):
                yield member
                return
            self._refuse_depth(depth)
            for entry in entries:
                parts = [part for part in entry.filename.replace("\\", "/").split("/") if part not in ("", ".", "..")]
                if entry.is_dir() or not parts or any(map(is_hidden, parts)):
                    continue
                if entry.flag_bits & 1:
                    raise InputError(self.file, "it is protected by a password", "Unzip it into the same folder.")
                with archive.open(entry) as stream:
                    copy = self._copy(stream)
                yield from self.members(parts[-1], copy, depth + 1)

    def _copy(self, stream: IO[bytes], packed: IO[bytes] | None = None) -> Path:
        path = self.scratch / uuid.uuid4().hex
        with path.open("wb") as copy:
            while chunk := stream.read(_CHUNK_BYTES):
                self.allowed_bytes -= copy.write(chunk)
                so_far = packed and max(limits.EXPANSION_FREE_BYTES, limits.EXPANSION_RATIO * packed.tell())
                if self.allowed_bytes < 0 or (so_far and copy.tell() > so_far):
                    raise self._expands_too_far()
        return path

    def _expands_too_far(self) -> InputError:
        cause = f"it expands to more than the limit of {limits.EXPANSION_RATIO} times its size"
        return InputError(self.file, cause, "If it is real data, unpack it yourself.")

    def _refuse_depth(self, depth: int) -> None:
        if depth >= limits.ARCHIVE_DEPTH:
            cause = f"its archives are nested deeper than the limit of {limits.ARCHIVE_DEPTH}"
            raise InputError(self.file, cause, "Unpack it yourself.")
