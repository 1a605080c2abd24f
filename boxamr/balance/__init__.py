"""Decides which rank owns which box."""

from boxamr.balance.mapping import STRATEGIES, DistributionMapping

__all__ = ["STRATEGIES", "DistributionMapping"]
