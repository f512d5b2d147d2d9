"""The guards on work that is done while a client waits."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import orjson
import pytest

from api.tables import CELLS_PER_CHUNK, _json_pieces
from cli.client import ServiceClient
from models.assessment.tail_analysis import TailOptions, analyse_tail
from models.deadline import AbandonedError, checking_progress, until_set, within
from models.errors import InputError
from service.errors import BusyError, SetupError
from service.operations.concurrency import ConcurrencyLimit


def test_past_the_waiting_room_a_request_is_told_to_come_back():
    turns = ConcurrencyLimit("fits", running=1, waiting=0)
    with turns.take(), pytest.raises(BusyError, match="Too many fits"), turns.take():
        pass
    with pytest.raises(KeyError), turns.take():
        raise KeyError
    with turns.take():  # a failure gave its turn back
        pass


def test_a_deadline_stops_a_fit_and_then_lifts():
    losses, options = np.random.default_rng(0).standard_t(5, 500), TailOptions(spec={"method": "pot", "filter": {}})
    with pytest.raises(InputError, match="too slow"), within(-1, "too slow"):
        analyse_tail(losses, None, options, [])
    assert analyse_tail(losses, None, options, []).exceedances == 50


def test_abandoned_work_is_stopped_on_any_thread():
    with until_set(abandoned := Event()), ThreadPoolExecutor(1) as pool:
        progress = checking_progress()
        pool.submit(progress, 0.1).result()
        abandoned.set()
        assert isinstance(pool.submit(progress, 0.2).exception(), AbandonedError)


def test_a_long_column_is_streamed_in_pieces():
    column = np.arange(2.5 * CELLS_PER_CHUNK)
    pieces = list(_json_pieces({"a": column}))
    assert orjson.loads(b"".join(pieces)) == {"a": column.tolist()}
    assert max(piece.count(b",") for piece in pieces) <= CELLS_PER_CHUNK


def test_a_malformed_key_is_not_echoed():
    with pytest.raises(SetupError) as refusal:
        ServiceClient("http://127.0.0.1:8000", "sek\nret")
    assert "sek" not in str(refusal.value)
