"""Reads small files written in the tests."""

import io

import openpyxl
import pytest

from models.errors import InputError
from service.datasets.files.options import UploadedFile, UploadOptions
from service.datasets.files.reader import read_files
from service.settings import Settings

SETTINGS = Settings()
DAYS = ["2024-01-12", "2024-01-15", "2024-01-16"]


def read(content, settings=SETTINGS, **options):
    """`content` is a text, bytes, or those by file name."""
    given = content if isinstance(content, dict) else {None: content}
    files = [UploadedFile(name, data.encode() if isinstance(data, str) else data) for name, data in given.items()]
    options = UploadOptions(**options)
    return read_files(files, options, settings, options.kind, options.unit)


def contents(content, **options):
    """The dates, and each asset's values with None where one is missing."""
    panel = read(content, **options).panel
    columns = [[None if value != value else value for value in column] for column in panel.values.T.tolist()]
    return None if panel.dates is None else panel.dates.astype(str).tolist(), dict(
        zip(panel.assets, columns, strict=True)
    )


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    return caught.value


def codes(content, **options):
    return [note.code for note in read(content, **options).notes]


def column(cells, days=DAYS, delimiter=";"):
    return "\n".join(f"{day}{delimiter}{cell}" for day, cell in zip(["date", *days], ["A", *cells], strict=True))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()
