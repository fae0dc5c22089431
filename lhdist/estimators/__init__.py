"""Mergeable statistics, control variates and implied volatility."""
