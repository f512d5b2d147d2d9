"""Whatever is sent gives a dataset or a refusal."""

import gzip
import random
from collections import Counter

from models.errors import InputError
from service.datasets.stored import new_dataset
from service.errors import TooLargeError
from tests.uploads.reading import SETTINGS, read, workbook
from tests.uploads.test_containers import ROWS, archive
from tests.uploads.test_formats import PAGES
from tests.uploads.test_layouts import ONE, TWO, table

TEXTS = [table(*layout[:2]).encode() for layout in (*ONE.values(), *TWO.values())]
TEXTS += [page.encode() for page in PAGES.values()]
TEXTS += [b"obs,A\n1,1.5\n2,2.5\n3,2\n", b"A\n1,5\n2,5\n", b"x,2024-01,2024-02\nA,1,2\nB,3,4\n"]
PIECES = [
    *(bytes([mark]) for mark in b',;\t|"\n\r .-%()0\0\xff'),
    *(text.encode() for text in ("1e308", "1e-320", "9" * 400, "−", "٣", "²", "Close", "date", "year", "ticker", "NA")),
    *(b"2024-02-30", b"01/02/03", b"99999", b"0000-00-00", b"1705017600", b" 25:61Z", b"Jan", b"20240112", b"\n\n"),
]
OPTIONS = {
    "kind": ["prices", "log_returns", "simple_returns"],
    "delimiter": ["comma", "space", "none"],
    "decimal": ["point", "comma"],
    "encoding": ["utf-16", "cp1252", "hex"],
    "header_row": [0, 1, 3, 99],
    "first_row": [1, 3, 99],
    "last_row": [1, 3],
    "transpose": [True, False],
    "date_column": ["none", "1", "2", "date"],
    "date_order": ["dmy", "ymd"],
    "date_format": ["excel", "unix", "%Y-%m-%d", "%d%d", "%"],
    "timezone": ["Asia/Tokyo", "Asia"],
    "ticker_column": ["none", "1", "2"],
    "columns": [["1"], ["2", "3"], ["Close"]],
    "assets": [["X"], ["X", "Y"]],
    "missing": [["0"], ["date"]],
}


def mutated(content, chance):
    content = bytearray(content)
    for _ in range(chance.randrange(5)):
        start = chance.randrange(len(content) + 1)
        borrowed = chance.choice(TEXTS)[chance.randrange(40) :][: chance.randrange(40)]
        content[start : start + chance.choice([0, 0, 1, 1, 4, 30])] = chance.choice(
            [b"", borrowed, *chance.sample(PIECES, 4)]
        )
    return bytes(content)


def outcome(seed, packed):
    chance = random.Random(seed)
    source = chance.choices([chance.choice(TEXTS), chance.randbytes(60), chance.choice(packed)], [94, 3, 3])[0]
    options = {name: chance.choice(OPTIONS[name]) for name in chance.sample(list(OPTIONS), chance.choice([0, 0, 1, 2]))}
    files = {f"{number}.csv": mutated(source, chance) for number in range(chance.choice([1, 1, 1, 2]))}
    try:
        found = read(files, **options)
        new_dataset(SETTINGS, None, found.panel, found.notes, found.files).result.model_dump_json()
    except (InputError, TooLargeError) as error:
        error.detail.encode()
        return "refused"
    except Exception as error:
        error.add_note(f"seed {seed}: {files} with {options}")
        raise
    return "read"


def test_damaged_files_with_any_options_are_read_or_refused():
    packed = [gzip.compress(TEXTS[0], mtime=0), archive(a=TEXTS[0], b=TEXTS[1]), workbook(data=ROWS)]
    outcomes = Counter(outcome(seed, packed) for seed in range(400))
    assert min(outcomes["read"], outcomes["refused"]) > 80
