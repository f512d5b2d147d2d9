"""Monitors: standing models that take each day's prices and positions.

A monitor is a dated record of prices, positions, corporate actions, accounts, limits and settings (`entries.py`), and
each of its days is a function of the record up to that day (`models.monitoring`).

A write is checked and entered under the lock of the monitor's row, and gets the next number (`writes.py`). Entries are
kept by that number, so the record can be read as any write left it (`snapshots.py`). One job at a time computes the
oldest writes that wait (`backlog.py`, `updates.py`), and stores the results that differ (`revisions.py`). So what a
monitor reports depends on the order of its writes, and never on their timing.
"""
