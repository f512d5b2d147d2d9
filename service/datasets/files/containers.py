"""Unpacks gzip and zip files within the limit, and tells workbooks from text."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from models.errors import InputError
from service.datasets.files.options import UploadedFile
from service.datasets.files.sheet_dump import COLUMNAR, OLE
from service.errors import TooLargeError
from service.settings import Settings

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
# Excel 2 to 4, and some report generators, write an xls file's records without the OLE container.
_BARE_XLS = (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08")
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_FOREIGN = {
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
}


def is_workbook(content: bytes) -> bool:
    """Of what `unpack` gives. A Parquet or Feather file counts as a workbook of one sheet."""
    return content.startswith((_ZIP, OLE, *_BARE_XLS, *COLUMNAR))


def unpack(files: Sequence[UploadedFile], settings: Settings) -> list[UploadedFile]:
    """Text files and workbooks. Together they stay within the limit of a body, the insides of workbooks included."""
    allowance = _Allowance(settings.max_body_bytes)
    unpacked: list[UploadedFile] = []
    for file in files:
        with _damage_refused():
            if file.content.startswith(_GZIP):
                with gzip.GzipFile(fileobj=io.BytesIO(file.content)) as packed:
                    file = UploadedFile(file.name and file.name.removesuffix(".gz"), packed.read(allowance.left + 1))
                allowance.check(len(file.content))
            members = _members(file, allowance, settings) if _is_archive(file.content) else [file]
            for member in members:
                allowance.spend(_size(member.content))
        unpacked += members
        settings.enforce("max_assets", len(unpacked), "Files")
    for file in unpacked:
        for mark, what in _FOREIGN.items():
            if file.content.startswith(mark):
                raise InputError("unreadable_file", f"The file is {what}: send CSV, a workbook, Parquet or Feather.")
    if not unpacked:
        raise InputError("unreadable_file", "The upload holds no file.")
    return unpacked


class _Allowance:
    def __init__(self, most: int) -> None:
        self._most = self.left = most

    def check(self, size: int) -> None:
        if size > self.left:
            raise TooLargeError(
                "body_too_large",
                f"Once unpacked, the upload is above the limit of {self._most:,} bytes. "
                "Send less, or have TAILGAUGE_MAX_BODY_BYTES raised.",
            )

    def spend(self, size: int) -> None:
        self.check(size)
        self.left -= size


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError("unreadable_file", f"The file is damaged, cut short or encrypted: {error!s:.200}.") from error


def _is_archive(content: bytes) -> bool:
    return content.startswith(_ZIP) and not _WORKBOOK_PARTS & set(zipfile.ZipFile(io.BytesIO(content)).namelist())


def _size(content: bytes) -> int:
    """As a workbook declares it. One that lies meets the memory limit of the process that reads it."""
    if not content.startswith(_ZIP):
        return len(content)
    return sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())


def _members(file: UploadedFile, allowance: _Allowance, settings: Settings) -> list[UploadedFile]:
    archive = zipfile.ZipFile(io.BytesIO(file.content))
    entries = [
        entry
        for entry in archive.infolist()
        if entry.file_size and not entry.filename.rpartition("/")[2].startswith(".")
    ]
    settings.enforce("max_assets", len(entries), "Files in the archive")
    allowance.check(sum(entry.file_size for entry in entries))
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise InputError("unreadable_file", "The archive uses a compression other than deflate: unpack it first.")
    return [UploadedFile(entry.filename, archive.open(entry).read(entry.file_size)) for entry in entries]
