"""The Python client of tailgauge, a market-risk service. Start with `Client`."""

from tailgauge.answers import Answer, Table
from tailgauge.client import Client
from tailgauge.errors import JobFailedError, NoAnswerError, ProblemError, TailgaugeError
from tailgauge.monitors import Monitor
from tailgauge.resources import Backtest, Dataset, Forecast, Job, Model

__all__ = [
    "Answer",
    "Backtest",
    "Client",
    "Dataset",
    "Forecast",
    "Job",
    "JobFailedError",
    "Model",
    "Monitor",
    "NoAnswerError",
    "ProblemError",
    "Table",
    "TailgaugeError",
]
