"""Turns the lines of a holdings file into positions, and accounts for those that it cannot turn."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from models.notes import Note, info, warning
from models.portfolios.instruments.cash import Cash
from models.portfolios.instruments.forward import Forward, ForwardLeg
from models.portfolios.instruments.holding import Holding
from models.portfolios.instruments.registry import Position
from models.risk.book import Unmodelled
from service.datasets.holdings.asset_classes import Kind
from service.datasets.holdings.debt import debt_position, in_local_terms
from service.datasets.holdings.durations import with_effective_maturities
from service.datasets.holdings.kinds import cash_currency, kind_of
from service.datasets.holdings.lines import Line
from service.datasets.holdings.options import HoldingsOptions
from service.datasets.holdings.remarks import left_out, listed
from service.datasets.holdings.valuation import check_value_currency, weight_unit

_ADD = "Add them to the portfolio as positions of type"
_UNSUPPORTED = {
    Kind.OPTION: f"they are options, for which the file gives no volatility. {_ADD} option.",
    Kind.FUTURE: f"they are futures, whose risk is in their notional and not their value. {_ADD} future.",
    Kind.DERIVATIVE: f"they are derivatives whose terms the file lacks. {_ADD} forward, swap or sensitivity.",
}
_NO_TICKER = "they have no ticker. Fill it in, or name another column with ticker_column."
_NO_SIZE = "they have no size that can be used. Fill in their quantities."
_NO_VALUE = "they have a quantity but no value, as futures and delisted shares do. Add those that carry risk."


@dataclass
class Conversion:
    """The positions of a file, and what became of its other lines."""

    currency: str | None
    per_weight: float | None
    """The money that one unit of weight stands for; None if weights size nothing."""
    positions: list[Position] = field(default_factory=list)
    held: list[Line] = field(default_factory=list)
    """The lines that became holdings."""
    omitted: dict[str, list[Line]] = field(default_factory=dict)
    """By the reason."""
    cash: list[Line] = field(default_factory=list)
    converted_cash: list[Line] = field(default_factory=list)
    """Foreign cash of which only the value in another currency is known."""
    options: HoldingsOptions = field(default_factory=HoldingsOptions)
    _ids: Counter[str] = field(default_factory=Counter)

    def add(self, line: Line) -> None:
        """Make the line a position, or record why it is none."""
        kind = kind_of(line)
        if kind in (Kind.CASH, Kind.MONEY_MARKET):
            reason = self._add_cash(line, kind)
        elif kind is Kind.BOND:
            reason = self._add_debt(line)
        elif kind is Kind.DERIVATIVE:
            reason = self._add_forward(line)
        else:
            reason = _UNSUPPORTED.get(kind) or self._add_holding(line)
        if reason:
            self.omitted.setdefault(reason, []).append(line)

    def unmodelled(self) -> list[Unmodelled]:
        """The rows left out, other than closed positions, each with the first sentence of its reason."""
        return [
            Unmodelled(id=_label(line), value=self._size(line), reason=reason.partition(". ")[0])
            for reason, lines in self.omitted.items()
            for line in lines
            if line.quantity != 0 or line.value or line.weight
        ]

    def _size(self, line: Line) -> float | None:
        """In the portfolio's currency, if it is known. A derivative counts at its notional."""
        if not self._is_domestic(line):
            return None
        kind, size = kind_of(line), line.notional or self._amount(line)
        if kind is Kind.DERIVATIVE and not _states_notional(line):
            return None  # the value of a swap or a forward says nothing of its size
        return None if kind in _UNSUPPORTED and not size else size

    def _is_domestic(self, line: Line) -> bool:
        return (line.value_currency or line.currency or self.currency) == self.currency

    def _labels(self, line: Line, *, valued: bool = False) -> dict[str, Any]:
        """The fields that every type of position has. A `valued` one is checked against the file's own value."""
        stated = line.value if valued and self._is_domestic(line) else None
        return {"book": line.book or None, "tags": line.tags or None, "stated_value": stated}

    def _new_id(self, stem: str) -> str:
        self._ids[stem] += 1
        return stem if self._ids[stem] == 1 else f"{stem} #{self._ids[stem]}"

    def _add_debt(self, line: Line) -> str | None:
        terms = line.terms
        name = line.identifier or f"{_label(line)} {100 * (terms.coupon or 0):g}% {terms.maturity or ''}".strip()
        labels = self._labels(line, valued=True)
        found = debt_position(line, self.currency, self.options, id=self._new_id(name[:180]), **labels)
        if isinstance(found, str):
            return found
        self.positions.append(found)
        return None

    def _add_forward(self, line: Line) -> str | None:
        if not (legs := line.terms.legs) or not (maturity := line.terms.maturity):
            return _UNSUPPORTED[Kind.DERIVATIVE]
        buy, sell = ForwardLeg(currency=legs[0], amount=legs[1]), ForwardLeg(currency=legs[2], amount=legs[3])
        name = self._new_id(line.identifier[:180] or f"{buy.currency}/{sell.currency} {maturity}")
        self.positions.append(
            Forward(id=name, buy=buy, sell=sell, maturity=maturity, on_missing="leave_out", **self._labels(line))
        )
        return None

    def _amount(self, line: Line) -> float | None:
        return line.value if line.weight is None or self.per_weight is None else line.weight * self.per_weight

    def _add_holding(self, line: Line) -> str | None:
        if not line.asset:
            return _NO_TICKER
        if line.quantity and line.value == 0:
            return _NO_VALUE
        if line.quantity or (line.quantity == 0 and not line.value and not line.weight):
            self.positions.append(Holding(asset=line.asset, quantity=line.quantity, **self._labels(line, valued=True)))
        elif (amount := self._amount(line)) is not None:
            if line.value is not None:
                check_value_currency(line, self.currency)
            self.positions.append(Holding(asset=line.asset, amount=amount, **self._labels(line)))
        else:
            return _NO_SIZE
        self.held.append(line)
        return None

    def _add_cash(self, line: Line, kind: Kind) -> str | None:
        """Funds give the balance of foreign cash as its quantity, and its value in their own currency."""
        valued_in = (line.value is not None and (line.value_currency or line.currency)) or self.currency
        currency, amount = cash_currency(line) or valued_in, self._amount(line)
        balance = line.local_value or (line.quantity if kind is Kind.CASH or amount is None else None)
        if balance and (amount is None or currency != self.currency):
            amount = balance
        elif amount is None:
            return _NO_SIZE
        elif currency != valued_in:
            self.converted_cash += [line] if amount else []
            currency = valued_in
        if amount:  # an empty balance would still need an exchange rate
            self.positions.append(Cash(currency=currency, amount=amount, **self._labels(line)))
            self.cash.append(line)
        return None


def _states_notional(line: Line) -> bool:
    """Some managers repeat the market value under that heading."""
    return bool(line.notional and abs(line.notional - (line.value or 0)) > 1)


def _label(line: Line) -> str:
    return "".join(filter(str.isprintable, line.asset or line.name or line.first_text))[:150] or line.where


def convert(
    lines: Sequence[Line],
    currency: str | None,
    total_value: float | None,
    options: HoldingsOptions | None = None,
    today: date | None = None,
) -> tuple[Conversion, list[Note]]:
    """Quantities are preferred to values, and values to weights. `lines` are without totals, and held on `today`."""
    per_weight, notes = None, list[Note]()
    if all(line.value is None and line.quantity is None for line in lines):
        whole, notes = weight_unit(lines)
        per_weight = (total_value or 1) / whole
        if total_value is None:
            message = "The file has only weights, so losses are shares of its value. Set total_value to get money."
            notes.append(info("weights_only", message))
    conversion = Conversion(currency, per_weight, options=options or HoldingsOptions())
    lines = _with_bond_terms(lines, currency, today)
    for line in lines:
        conversion.add(line)
    if moved := [line for line in lines if line.terms.effective_maturity]:
        message = (
            f"{len(moved):,} bonds are held to the date that gives them the file's duration, and not to their "
            f"maturity: {listed(moved, 8)}. Calls and prepayments change as rates move, and that is left out, so "
            "their losses in a large move are understated. Stress them with longer maturities."
        )
        notes.append(warning("effective_maturities", message))
    notes += [left_out(omitted, reason, lines) for reason, omitted in conversion.omitted.items()]
    by_value = [line for line in conversion.held if not line.quantity and line.value]
    if 0 < len(by_value) < len(conversion.held):
        notes.append(info("sized_by_value", f"These rows have no quantity, so their values count: {listed(by_value)}."))
    if conversion.cash:
        notes.append(info("cash_rows", f"These rows were read as cash: {listed(conversion.cash)}."))
    if conversion.converted_cash:
        message = (
            f"The file gives no balance in its own currency for {listed(conversion.converted_cash)}. It is held at "
            "its converted value, without currency risk. Give the balance as its quantity."
        )
        notes.append(warning("converted_cash", message))
    return conversion, notes


def _with_bond_terms(lines: Sequence[Line], currency: str | None, today: date | None) -> list[Line]:
    """The lines, with the bonds among them in their own currencies and with their effective maturities."""
    found, kinds = list(lines), list(map(kind_of, lines))
    balances = [line for line, kind in zip(lines, kinds, strict=True) if kind is Kind.CASH]
    rates = {cash_currency(line) or "": line.quantity / line.value for line in balances if line.quantity and line.value}
    places = [place for place, kind in enumerate(kinds) if kind is Kind.BOND]
    bonds = with_effective_maturities([in_local_terms(lines[place], currency, rates) for place in places], today)
    for place, bond in zip(places, bonds, strict=True):
        found[place] = bond
    return found
