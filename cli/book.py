"""The positions of `submit`: stores them, and finds the series that valuing them takes."""

from argparse import Namespace
from collections.abc import Sequence

from rich.console import Console

from cli.client import Json, ServiceClient
from cli.comparison import notes_of, print_messages
from cli.inputs import pairs, read_file, read_json
from models.notes import Note, relevant_to, warning
from models.schema import MAX_NAME_LENGTH
from service.errors import SetupError

_SERVICE_FIELDS = ("id", "created_at", "notes")


def load_book(client: ServiceClient, console: Console, dataset: Json, arguments: Namespace) -> Json:
    """The portfolio in `--positions`, with its defaults filled in. The notes on its file are printed."""
    stored = _store(client, arguments)
    book = {field: value for field, value in stored.items() if field not in _SERVICE_FIELDS}
    notes = notes_of(stored)
    if arguments.skip_unknown and book["positions"]:
        priced = {None, *dataset["assets"]}
        unpriced = [_unmodelled(each) for each in book["positions"] if each.get("asset") not in priced]
        book["unmodelled"] = book.get("unmodelled", []) + unpriced
        book["positions"], skipped = _known(book["positions"], dataset["assets"])
        notes += skipped
    # The warning about foreign listings asks for their currencies, which some may have already.
    declared = {asset for asset, factor in dataset["factors"].items() if factor["currency"]}
    undeclared = set(dataset["assets"]) - declared
    notes = [
        kept
        for note in notes
        for kept in (relevant_to([note], undeclared) if note.code == "foreign_listing" else [note])
    ]
    if book["positions"]:
        currency = f" in {book['currency']}" if book["currency"] else ""
        console.print(f"{book['name']}: {len(book['positions']):,} positions{currency}")
    print_messages(console, notes)
    return book


def _store(client: ServiceClient, arguments: Namespace) -> Json:
    file = arguments.positions
    options = {"currency": arguments.portfolio_currency} if arguments.portfolio_currency else {}
    if file.suffix.lower() != ".json":
        files = [("file", (file.name, read_file(file)))]
        return client.call("POST", "/v1/portfolios", params=options | pairs(arguments.positions_option), files=files)
    document = read_json(file)
    portfolio = document if isinstance(document, dict) else {"positions": document}
    return client.call("POST", "/v1/portfolios", json={"name": file.stem[:MAX_NAME_LENGTH]} | portfolio | options)


def _known(positions: Sequence[Json], assets: Sequence[str]) -> tuple[list[Json], list[Note]]:
    """The positions that have prices, and a warning that names the others with their sizes."""
    priced = {None, *assets}
    kept = [position for position in positions if position.get("asset") in priced]
    skipped = [
        f"{position['id']} ({size} {position[size]:,.15g})"
        for position in positions
        for size in ("quantity", "amount", "delta")
        if position.get("asset") not in priced and position.get(size) is not None
    ]
    if not kept:
        raise SetupError(f"No position has prices: {', '.join(skipped)}.")
    message = f"These positions have no prices, and their risk is left out: {', '.join(skipped)}."
    return kept, [warning("unknown_assets", message)] if skipped else []


def _unmodelled(position: Json) -> Json:
    """So that every figure and report says that the position is left out."""
    value = position.get("amount") or position.get("stated_value")
    return {"id": position["id"], "value": value, "reason": "it has no prices"}


def _rates_for(curve: str | None, currency: str | None, factors: Json) -> set[str]:
    """Those of the curve, and of any other that the service may choose for the position by its currency."""
    rates = {asset: factor for asset, factor in factors.items() if factor["curve"]}
    named = {asset for asset, factor in rates.items() if factor["curve"] == curve}
    if named and not currency:
        return named
    return named | {asset for asset, factor in rates.items() if not currency or factor["currency"] in (currency, None)}


def assets_needed(book: Json, dataset: Json) -> list[str] | None:
    """The series that the positions name, the rates of their curves, and the exchange rates between their currencies.

    None, for all, if a name is unknown: the service then lists every such name with its nearest match.
    """
    positions, factors = book.get("positions") or [], dataset["factors"]
    positions = [*positions, *(each[leg] for each in positions for leg in ("buy", "sell") if leg in each)]
    fields = [each.get(field) for each in positions for field in ("asset", "volatility", "rate", "spread_factor")]
    needed = {name for name in [*fields, *(book.get("benchmark") or {}).get("weights", ())] if isinstance(name, str)}
    if not needed <= set(dataset["assets"]):
        return None
    for curve, currency in {(each["curve"], each.get("currency")) for each in positions if "curve" in each}:
        needed |= _rates_for(curve, currency, factors)
    holders = [book, *positions, *(factors[asset] for asset in needed & factors.keys())]
    currencies = {holder.get("currency") for holder in holders}
    currencies |= {factors[asset]["base"] for asset in needed & factors.keys()}
    rates = {asset: {factor["base"], factor["quote"]} for asset, factor in factors.items() if factor["type"] == "fx"}
    for currency in currencies - {None, book.get("currency")}:
        ends = {currency, book.get("currency")}
        direct = {asset for asset, pair in rates.items() if pair == ends}
        needed |= direct or {asset for asset, pair in rates.items() if pair ^ ends in rates.values()}
    return [asset for asset in dataset["assets"] if asset in needed] or None
