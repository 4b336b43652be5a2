"""Fourth stage: drivers, and forecasts of them, are laid on the same cells."""
