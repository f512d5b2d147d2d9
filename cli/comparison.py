"""Forecasts one portfolio under several copulas, and prints them side by side."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from api.reports.toolkit.notes import split_notes
from cli.client import Json, ServiceClient
from models.data import common_dates
from models.notes import Note, name_some, relevant_to
from service.errors import SetupError


def plain_console() -> Console:
    """Names come from users' files, so nothing printed is read as markup."""
    return Console(markup=False, highlight=False, emoji=False)


def describe_dataset(console: Console, dataset: Json) -> None:
    """Print the dataset's size, assets and period."""
    period = f", {dataset['start']} to {dataset['end']}" if dataset["start"] else ""
    console.print(f"{dataset['name']}: {dataset['rows']:,} rows of {name_some(dataset['assets'])}{period}")


def copula_spec(family: str, options: Json | None) -> Json:
    """The default spec with this copula."""
    return {"copula": {"family": family, **(options or {})}}


def compare_copulas(
    client: ServiceClient,
    console: Console,
    dataset: Json,
    families: Sequence[str],
    request: Json,
    copula: Json | None = None,
) -> dict[str, Json]:
    """Run and print one forecast per family; return them by family. `copula` holds options for every family."""
    requests = {
        family: {"name": f"{dataset['name'][:150]} {family}", "dataset_id": dataset["id"], **request}
        | {"spec": copula_spec(family, copula)}
        for family in families
    }
    jobs = client.run_jobs("/v1/forecasts", requests, console)
    results = {family: job["result"] for family, job in jobs.items() if job["result"]}
    if results:
        notes, exposures = notes_of(*results.values()), next(iter(results.values()))["portfolios"][0]["exposures"]
        held = {asset for asset, exposure in exposures.items() if exposure}
        said = {note.code for note in notes} | common_dates.CODES  # a forecast has those that apply to it
        unsaid = [note for note in relevant_to(notes_of(dataset), held) if note.code not in said]
        in_money = any(request["portfolios"][0].get(form) for form in ("amounts", "quantities", "positions"))
        print_result(console, _table(results, in_money), unsaid + notes)
    failures: dict[str, list[str]] = {}
    for family, job in jobs.items():
        if not job["result"]:
            failures.setdefault(job["error"]["detail"] if job["error"] else job["status"], []).append(family)
    if failures:
        raise SetupError(" ".join(f"{', '.join(failed)}: {cause}" for cause, failed in failures.items()))
    return jobs


def notes_of(*bodies: Json) -> list[Note]:
    """The notes of these answers, in their order."""
    return [Note.model_validate(note) for body in bodies for note in body["notes"]]


def print_notes(console: Console, bodies: Iterable[Json], lead: str = "Note") -> None:
    """Every note of these answers, whatever its severity."""
    _print(console, lead, dict.fromkeys(note.message for note in notes_of(*bodies)))


def _print(console: Console, lead: str, messages: Iterable[str], style: str = "") -> None:
    for message in messages:
        console.print(f"{lead}: {message}", style=style)


def print_messages(console: Console, notes: Sequence[Note]) -> None:
    """The warnings and then the other notes, each in full."""
    _print(console, "Warning", (note.message for note in notes if note.severity == "warning"), "yellow")
    _print(console, "Note", (note.message for note in notes if note.severity == "info"), "dim")


def print_result(console: Console, table: Table, notes: Sequence[Note]) -> None:
    """The warnings, the figures that they qualify, and then the other notes."""
    warnings, further = split_notes(notes)
    _print(console, "Warning", warnings, "yellow")
    console.print(table)
    _print(console, "Note", further, "dim")


def _table(results: Mapping[str, Json], in_money: bool) -> Table:
    first = next(iter(results.values()))
    as_of = f" as of {first['as_of']}" if first["as_of"] else ""
    portfolio = first["portfolios"][0]
    unit = f"in {portfolio.get('currency') or 'money'}" if in_money else "as a share of its value"
    if in_money and portfolio.get("value") is not None:
        unit += f", on a value of {portfolio['value']:,.2f}"
    table = Table(
        title=f"\n{first['results'][0]['horizon']}-{first['period']} loss{as_of}",
        caption=f"{portfolio['name']}; {unit}",
        box=box.SIMPLE_HEAD,
    )
    table.add_column("Copula")
    for row in first["results"]:
        for measure in ("VaR", "ES"):
            table.add_column(f"{measure} {100 * row['confidence']:g}%", justify="right")
    below_one = all(abs(row["var"] or 0) < 1 for row in first["results"])  # as in a book of weights
    form = ".3%" if not in_money else ".5f" if below_one else ",.2f"
    for family, result in results.items():
        figures = [row[measure] for row in result["results"] for measure in ("var", "es")]
        table.add_row(family, *("undefined" if figure is None else format(figure, form) for figure in figures))
    return table
