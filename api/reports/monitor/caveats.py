"""A monitor's warnings in a risk manager's words. A note's own message also tells the data's sender what to do."""

from api.reports.monitor.attention import UNCHECKED
from api.reports.toolkit.formats import day, listed, sentence
from models.notes import Note

_PLAIN = {
    "open_day": "some of the day's prices have not arrived, so the figures are provisional",
    "late_price": "a price has not arrived, so the figures rest on an older one and may miss a loss",
    "stale_prices": "a price has stood still for long, which understates risk",
    "thin_trading": "a price seldom changes, which understates risk",
    "long_gap": "prices are missing for a long stretch",
    "suspect_jump": "a move looks like a wrong price or a split, and may distort the loss and VaR",
    "undeclared_split": "a move looks like a split that was not declared, so the loss and VaR may be false",
    "rescaled_prices": "corrected prices differ from the record by one factor, so past values may be wrong",
    "inconsistent_rates": "exchange rates contradict one another",
    "doubtful_scale": "a series may be in another unit than was declared",
    "yields_as_prices": "interest rates seem to be treated as prices",
    "undeclared_series": "a new series has no stated currency or scale, so its value may be wrong",
    "lagged_series": "markets that close at different hours hide some of their dependence",
    "dropped_dates": "many days are left out, since not every asset has a price on them",
    "latest_dates_dropped": "the latest days are left out, since not every asset has a price on them",
    "weekend_prices_left_out": "the weekend's last prices are not yet in the figures",
    "short_sample": "the model rests on little history",
    "history_mostly_drawn": "there is little history, so most of the past moves are simulated",
    "more_assets_than_returns": "the model has more assets than days of history",
    "no_overlap": "two assets share too little history to tell how they move together",
    "beyond_sample": "the history is too short to show losses as rare as these",
    "few_exceedances": "the tail is estimated from few extreme days",
    "few_scenarios": "the simulation is too small for the figures to be precise",
    "few_blocks": "the tail is estimated from few extreme periods",
    "outside_tail": "the confidence level lies below the fitted tail",
    "heavy_tail": "the fitted tail is so heavy that the figures are unsteady",
    "infinite_mean": "the fitted tail is so heavy that there is no ES",
    "tail_bound": "the most extreme scenarios were capped, so ES is a floor",
    "negative_dependence": "the model cannot express that some assets move against each other",
    "vine_truncated": "the model leaves out some of the assets' dependence",
    "vine_too_sparse": "the model leaves out some of the assets' dependence",
    "missing_history": "a series has no history in a stressed period, so its move there is an estimate",
    "failed_refit": "the model could not be fitted again, so older parameters stand in",
    "no_forecast": "there is no VaR on this day",
    "volatility_collapsed": "the forecast volatility is far below its usual level",
    "drift_matters": "the past average return moves VaR materially",
    "close_hedge": "the forecast for a close hedge is far from its own history",
    "curvature_ignored": "this model misses much of the options' curvature",
    "loss_not_compounded": "this model is unreliable for losses as large as these",
    "time_matters": "the passing of time, which the figures leave out, would move VaR by over a fifth",
    "unmodelled": "some positions are left out of the figures",
    "fixed_spread": "the credit risk of some bonds is left out",
    "riskless_position": "a position shows no risk, which is probably a mistake",
    "value_mismatch": "a position's value here differs from the one that its holdings file states",
    "mixed_currencies": "amounts in different currencies are added without conversion",
    "position_ended": "a position has expired or matured, and is held as cash",
    "portfolio_unit_changed": "the portfolio's unit or currency has changed, so this day has no loss",
    "unchecked_limit": "a limit could not be checked",
    "unmatched_limit": "a limit names a portfolio or book that is not held, and was not checked",
    "rule_needs_history": "the model has less history than the limit's rule demands",
    "breach_to_report": "a breach has lasted over five days, and must be reported to the board and the SEC",
    "exceptions_to_report": "there were over four exceptions in 250 days, which must be reported to the regulator",
}


def meaning(code: str) -> str:
    """What a warning with this code says, as a sentence."""
    return sentence(_PLAIN.get(code, f"the figures carry the warning {code}")) + "."


def in_plain_words(note: Note) -> Note:
    """The note with a message that is made from its fields, if its own is not for every reader."""
    if note.severity != "warning" or note.code not in _PLAIN:
        return note
    of_limit = "A limit of " if note.limits and not note.assets and note.code not in UNCHECKED else ""
    subjects = [of_limit + listed(note.assets or note.portfolios), listed([day(each) for each in note.dates], 3)]
    lead = ", ".join(filter(None, subjects))
    return note.model_copy(update={"message": f"{lead}: {_PLAIN[note.code]}." if lead else meaning(note.code)})
