"""This has moved."""

from models.monitoring.forwarders import Holding, held_on, without_ended

__all__ = ["Holding", "held_on", "without_ended"]
