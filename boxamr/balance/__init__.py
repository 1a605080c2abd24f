"""Decides which rank owns which box."""

from boxamr.balance.mapping import DistributionMapping
from boxamr.balance.strategies import STRATEGIES

__all__ = ["STRATEGIES", "DistributionMapping"]
