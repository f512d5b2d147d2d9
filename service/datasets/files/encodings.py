"""Decodes a text file: by its byte-order mark, as UTF-8, as it declares, or in the code page that fits best."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import chardet

from models.errors import InputError
from service.datasets.files.vocabulary import is_date_heading, role_of

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETIC = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "mac-roman", "cp850")
_EAST_ASIAN = ("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949")
# Without these, the bytes are accented letters among plain ones. An East Asian reading would swallow what follows each.
_DOUBLE_BYTES = re.compile(rb"[\x80-\xff]{2}|[\x81-\xbf].[\x81-\xff]")
# An accent or two fits several Latin code pages equally well, and Windows-1252 is much the commonest of them.
_ODDS_OF_WESTERN = 2.5
_WESTERN_SIGNS = "\u00a0€£¥’–—°º…".encode("cp1252")
_DECLARED = re.compile(rb"""<(?:meta|\?xml)[^<>]{0,200}(?:charset|encoding)=["']?([\w-]{1,40})""", re.IGNORECASE)
_CELL = re.compile(rb'(?:[^,;\t\r\n"<>|]|(?<=[\x81-\x9f])\|)+')  # the bar is also a second byte in Shift-JIS
_MOST_STRAYS = 0.15  # as a share of the characters outside ASCII; a code page read as UTF-8 gives over half
_SAMPLED_BYTES, _SAMPLED_CELLS = 1_000_000, 200


def decode(content: bytes, given: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    known = given or _marked(content)
    if not known:
        content = content.removeprefix(codecs.BOM_UTF8)
        if _is_mostly_utf8(content[:_SAMPLED_BYTES]):
            return _trimmed(content.decode(errors="replace")), "utf-8"
    for encoding in [known] if known else _candidates(content):
        try:
            if re.search("puny|idna|escape|utf-7", codecs.lookup(encoding).name):
                raise LookupError
            return _trimmed(content.decode(encoding)), encoding
        except LookupError:
            if known:
                raise InputError(
                    "unknown_encoding", f"{encoding} is not a text encoding. Set encoding to one such as cp1252."
                ) from None
        except ValueError:
            continue
    raise InputError("unreadable_file", f"The file is not {known} text. Set encoding to the one that it uses.")


def _trimmed(text: str) -> str:
    return text.removeprefix("\ufeff").rstrip("\0\x1a")


def _is_mostly_utf8(sample: bytes) -> bool:
    """A stray byte does not make the whole file another encoding."""
    text = sample.decode(errors="replace")
    strays, foreign = text.count("\ufffd"), len(text) - len(text.encode("ascii", errors="ignore"))
    return 0 < strays <= _MOST_STRAYS * foreign


def _marked(content: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    start = content[:400]
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _candidates(content: bytes) -> Iterator[str]:
    """The likeliest first. The last decodes any bytes."""
    yield "utf-8"
    if declared := _DECLARED.search(content[:2000]):
        yield declared[1].decode().lower()
    yield from _code_pages(content)
    yield from ("cp1252", "latin-1")


def _code_pages(content: bytes) -> list[str]:
    """Ranked by the headings that each makes readable, and then by chardet.

    Only the cells outside ASCII are judged, since the digits of a table would drown its few words.
    """
    foreign = (cell for cell in _CELL.findall(content[:_SAMPLED_BYTES]) if not cell.isascii())
    words = (cell[:200] for cell in foreign if not cell.translate(None, _WESTERN_SIGNS).isascii())
    if not (sample := b",".join(islice(dict.fromkeys(words), _SAMPLED_CELLS))):
        return []
    pages = _ALPHABETIC + (_EAST_ASIAN if _DOUBLE_BYTES.search(sample) else ())
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=pages, compat_names=False)
    confidence = {codecs.lookup(guess["encoding"]).name: guess["confidence"] for guess in guesses if guess["encoding"]}

    def merit(encoding: str) -> tuple[int, float]:
        known = 0
        with suppress(ValueError):
            cells = sample.decode(encoding).split(",")
            known = sum(
                role_of(cell) is not None or is_date_heading(cell, loosely=False) for cell in cells if cell.isalpha()
            )
        return known, confidence.get(encoding, 0) * (_ODDS_OF_WESTERN if encoding == "cp1252" else 1)

    return sorted(pages, key=merit, reverse=True)
