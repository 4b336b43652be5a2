"""Issue this week's forecast, and speak only if someone should look. Made for cron:

    15 7 * * *  /path/to/.venv/bin/python weekly.py lake.toml results

The study file names the data, the value and a threshold. Cron mails whatever is printed. Running
it on a day without a new sample is harmless, and a second run at the same time is turned away.
"""

import sys
import warnings

import forecastuq as fq

ALERT_AT = 0.2


def main(study: str, out: str) -> int:
    try:
        with warnings.catch_warnings(action="always", category=fq.ConvergenceWarning):
            results = fq.issue_forecast(fq.load_study(study), out=out)
    except fq.InputError as error:
        print(f"No forecast was made: {error}", file=sys.stderr)
        return 2
    for site, rows in fq.table(results, "forecasts").groupby("site"):
        headline = fq.select(results, site=site).attrs["name"]
        for row in rows[(rows["model"] == headline) & (rows["p_exceed"] >= ALERT_AT)].itertuples():
            print(f"{site}, {row.date:%d %b}: {row.p_exceed:.0%} chance of passing the threshold")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
