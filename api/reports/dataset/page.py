"""A dataset's report: how its files were read, how holdings match it, and the way to their first VaR."""

from api.reports.toolkit.blocks import (
    Alert,
    Block,
    Cell,
    Form,
    FormField,
    Identity,
    Report,
    Rounded,
    Table,
    sections_of,
)
from api.reports.toolkit.formats import ABSENT, amount, amount_in, count, day, listed, period, sentence, short
from api.reports.toolkit.holdings import MOST_POSITIONS, position_labels
from api.reports.toolkit.wording import describe_portfolio
from models.errors import ModelError
from models.monitoring.settings import MonitorOptions
from models.notes import warnings_first
from models.portfolios.exposures import unit_of
from models.risk.book import Book
from service import VERSION
from service.datasets.files.options import Detected
from service.reports import FilesRecord

_DATE_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


def dataset_report(record: FilesRecord, valued: Book | ModelError) -> Report:
    """`valued` is the portfolio on the dataset, or the reason why it cannot be valued there."""
    dataset, holdings = record.dataset, record.holdings
    book = valued if isinstance(valued, Book) else None
    kind = dataset.kind.replace("_", " ")
    ids = {"dataset_id": dataset.id, "holdings": holdings and holdings.id}
    compute = Form(
        "Compute VaR", [FormField(name, "", "hidden", str(id)) for name, id in ids.items() if id], "/forms/forecast"
    )
    blocks: dict[str, list[Block | None]] = {
        "The first VaR": [compute if book else None],
        "How the prices were read": [_reading(file) for file in dataset.files[:MOST_POSITIONS]],
        "How the holdings were read": [_positions(record, book) if holdings and book else None],
    }
    return Report(
        identity=Identity("Dataset", dataset.id, dataset.name, VERSION, dataset.created_at),
        scope="Check how the files were read before you rely on a figure.",
        alerts=[Alert("No VaR", valued.detail, "red")] if isinstance(valued, ModelError) else [],
        headline=f"{len(dataset.assets):,} series of {kind}, {count(dataset.rows, 'row')}, "
        f"{period(dataset.start, dataset.end)}.",
        answer=[f"The series are {listed(dataset.assets, 12)}.", _holdings_in_words(record, book)],
        notes=warnings_first(
            [
                *(note.as_sentence() for note in (book.notes if book else ())),
                *(holdings.notes if holdings else ()),
                *dataset.notes,
            ]
        ),
        sections=sections_of(blocks),
        settings={
            "First VaR": f"One day, by the default model on up to {MonitorOptions().window:,} returns",
            "Portfolio": f"{record.portfolio.name}: {describe_portfolio(record.portfolio)}",
        },
    )


def _holdings_in_words(record: FilesRecord, book: Book | None) -> str:
    if record.holdings is None:
        return "No holdings were given, so every series gets the same weight."
    told = f"“{short(record.holdings.name)}” has {describe_portfolio(record.portfolio)}."
    if book is None or not record.holdings.positions:
        return told
    worth = amount_in(book.value, "money", book.currency)
    when = f"the prices of {day(record.dataset.end)}" if record.dataset.end else "the last prices"
    if not book.unmodelled:
        return f"{told} At {when}, it is worth {worth}."
    left_out = count(len(book.unmodelled), "row")
    return f"{told} The figures will leave out {left_out} of the file. At {when}, the rest is worth {worth}."


def _reading(file: Detected) -> Table:
    order = f", written as {_DATE_ORDERS[file.date_order]}" if file.date_order else ""
    skipped = [f"{short(each.column)} ({each.reason.rstrip('.')})" for each in file.skipped_columns[:8]]
    facts = {
        "Values": f"Rows {file.first_row:,} to {file.last_row:,} of the columns {listed(file.columns, 12)}",
        "Dates": file.date_column and f"The column {short(file.date_column)}{order}",
        "Tickers": file.ticker_column and f"The column {short(file.ticker_column)}",
        "Decimal mark": file.decimal,
        "Separator": file.delimiter,
        "Encoding": file.encoding and file.encoding.upper(),
        "Columns skipped": "; ".join(skipped),
        "Rows skipped": f"{file.skipped_rows:,}" if file.skipped_rows else "",
    }
    title = ", ".join(short(name, 80) for name in (file.file, file.sheet) if name)
    return Table(
        title, ["What", "Read as"], [[name, sentence(fact)] for name, fact in facts.items() if fact], prose=[1]
    )


def _positions(record: FilesRecord, book: Book) -> Table:
    labels, unit = position_labels(record.portfolio), unit_of(record.portfolio)
    sizes = {each.id: getattr(each, "quantity", None) for each in record.portfolio.positions or ()}
    quantities = {id: Rounded.of(size, f"{size:,.15g}") for id, size in sizes.items() if size is not None}
    rows: list[list[Cell | str]] = [
        [Cell(short(each.id), each.reason), quantities.get(each.id, ABSENT), Cell("left out", tone="yellow")]
        for each in book.unmodelled
    ]
    for id, value in sorted(zip(book.ids, book.values.tolist(), strict=True), key=lambda pair: -abs(pair[1])):
        rows.append([Cell(short(id), labels.get(id, "")), quantities.get(id, ABSENT), amount(value, unit)])
    caption = "What is left out comes first, then the largest. Values are at the last prices."
    return Table("", ["Position", "Quantity", "Value"], rows, caption, most=2 * MOST_POSITIONS)
