"""Turns the lines of a holdings file into positions, and accounts for those that it cannot turn."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from models.notes import Note, info, warning
from models.portfolios.instruments.cash import Cash
from models.portfolios.instruments.holding import Holding
from service.datasets.holdings.kinds import Kind, cash_currency, kind_of
from service.datasets.holdings.lines import Line
from service.datasets.holdings.remarks import left_out, listed
from service.datasets.holdings.valuation import check_value_currency, weight_unit

_ADD = "Add them to the portfolio as positions of type"
_UNSUPPORTED = {
    Kind.OPTION: f"they are options, for which the file gives no volatility. {_ADD} option.",
    Kind.FUTURE: f"they are futures, whose risk is in their notional and not their value. {_ADD} future.",
    Kind.BOND: f"they are bonds, for which the file gives no curve. {_ADD} bond. "
    "If they are bond funds with prices of their own, set category_column=none.",
    Kind.DERIVATIVE: f"they are forwards, swaps or other derivatives. {_ADD} cash or sensitivity.",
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
    positions: list[Holding | Cash] = field(default_factory=list)
    held: list[Line] = field(default_factory=list)
    """The lines that became holdings."""
    omitted: dict[str, list[Line]] = field(default_factory=dict)
    """By the reason."""
    cash: list[Line] = field(default_factory=list)
    converted_cash: list[Line] = field(default_factory=list)
    """Foreign cash of which only the value in another currency is known."""

    def add(self, line: Line) -> None:
        """Make the line a position, or record why it is none."""
        kind = kind_of(line)
        if kind in (Kind.CASH, Kind.MONEY_MARKET):
            reason = self._add_cash(line, kind)
        else:
            reason = _UNSUPPORTED.get(kind) or self._add_holding(line)
        if reason:
            self.omitted.setdefault(reason, []).append(line)

    def _amount(self, line: Line) -> float | None:
        return line.value if line.weight is None or self.per_weight is None else line.weight * self.per_weight

    def _add_holding(self, line: Line) -> str | None:
        if not line.asset:
            return _NO_TICKER
        if line.quantity and line.value == 0:
            return _NO_VALUE
        if line.quantity or (line.quantity == 0 and not line.value and not line.weight):
            self.positions.append(Holding(asset=line.asset, quantity=line.quantity, book=line.book or None))
        elif (amount := self._amount(line)) is not None:
            if line.value is not None:
                check_value_currency(line, self.currency)
            self.positions.append(Holding(asset=line.asset, amount=amount, book=line.book or None))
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
            self.positions.append(Cash(currency=currency, amount=amount, book=line.book or None))
            self.cash.append(line)
        return None


def convert(lines: Sequence[Line], currency: str | None, total_value: float | None) -> tuple[Conversion, list[Note]]:
    """Quantities are preferred to values, and values to weights. `lines` are without totals."""
    per_weight, notes = None, list[Note]()
    if all(line.value is None and line.quantity is None for line in lines):
        whole, notes = weight_unit(lines)
        per_weight = (total_value or 1) / whole
        if total_value is None:
            message = "The file has only weights, so losses are shares of its value. Set total_value to get money."
            notes.append(info("weights_only", message))
    conversion = Conversion(currency, per_weight)
    for line in lines:
        conversion.add(line)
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
