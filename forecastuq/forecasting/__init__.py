"""Forecasts from posterior draws, their partition and their scores. Nothing here imports PyMC."""
