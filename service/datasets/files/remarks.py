"""The notes that say what the reader assumed, repaired or left out of one table."""

import numpy as np

from models.notes import Note, info, name_some, warning
from service.datasets.files.choice import Choice
from service.datasets.files.headings import Headings
from service.datasets.files.options import ReadOptions
from service.datasets.files.table import Table


def remarks(table: Table, headings: Headings, choice: Choice, options: ReadOptions) -> list[Note]:
    """The notes about the table as a whole."""
    notes = table.notes() + _short_rows(table, choice)
    if choice.guessed_close:
        closes = name_some([headings.of(column)[:60] for column in choice.taken])
        message = f"The values look like open, high, low and close prices. The close was read from {closes}."
        notes.append(info("guessed_close", message))
    if choice.doubtful:
        skipped = name_some([f"{headings.of(column)[:60]} ({choice.skipped[column]})" for column in choice.doubtful])
        message = f"These columns were not read as assets: {skipped}. To read one, name it in the columns option."
        notes.append(info("skipped_columns", message))
    if not table.date_columns and options.date_column != "none":
        notes.append(info("no_dates", "No dates were found, so the rows are taken as oldest first."))
    if not headings.rows and len(choice.taken) > 1 and not options.assets and not options.columns:
        message = (
            "The table has no headings, so each column of numbers was read as an asset. "
            "Choose among them with the columns option, and name them with the assets option."
        )
        notes.append(info("no_headings", message))
    if not options.encoding and not (table.grid.encoding or "utf").startswith("utf"):
        message = f"The file is not UTF-8, and was read as {table.grid.encoding}. If names look wrong, set encoding."
        notes.append(info("guessed_encoding", message))
    return notes


def _short_rows(table: Table, choice: Choice) -> list[Note]:
    """A late or ended series leaves short rows at an end. One between full rows may have lost a cell."""
    short = table.grid.places[table.rows, max(choice.taken)] == 0
    if len(table.date_columns) > 1 or not short.any():
        return []
    between = short & np.maximum.accumulate(~short) & np.maximum.accumulate(~short[::-1])[::-1]
    where = table.grid.where(table.rows[(between if between.any() else short).argmax()])
    message = f"The last values are absent from {short.sum()} of the rows, such as {where}, and were read as missing."
    if between.any():
        advice = " Check that no cell was lost there, which would put values under the wrong asset."
        return [warning("short_rows", message + advice)]
    return [info("short_rows", message)]
