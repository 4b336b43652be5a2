"""`python -m forecastuq`."""

from forecastuq.cli import main

if __name__ == "__main__":
    main()
