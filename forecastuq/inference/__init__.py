"""Fit a model by NUTS, and keep the fit current as samples arrive."""
