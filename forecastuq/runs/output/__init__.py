"""A run's results: packed site by site, published in a folder, and loaded again."""
