"""The functions that `import forecastuq` offers: thin layers over the rest of the package."""
