"""Posterior draws that were made elsewhere, as files or in memory. PyMC is never imported."""
