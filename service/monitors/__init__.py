"""Monitors: standing models that take each day's prices and positions.

A write is checked and recorded under the lock of the monitor's row, and gets the next number. Prices and positions are
kept by that number, so the data can be read as any write left it. One job at a time computes the oldest write that
waits. It stores rows, models and events, and queues the next job, in the transaction that ends it. So what a monitor
reports depends on the order of its writes, and never on their timing.
"""
