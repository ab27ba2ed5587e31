"""Tiers, net metering and minimum bills: what depends on a whole billing period."""
