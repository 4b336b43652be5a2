"""Process equations and their priors. Nothing here fits or forecasts."""
