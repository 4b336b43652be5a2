"""Bayesian forecasts of monitored ecological series, with their uncertainty partitioned."""
