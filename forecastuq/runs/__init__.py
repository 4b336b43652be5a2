"""Whole runs: many sites, models and origins, on any number of cores, into a folder."""
