"""The vocabulary that every stage shares: errors, settings, stored names, seeds and scales."""
