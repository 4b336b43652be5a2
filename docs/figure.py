"""Draw the picture in the README. Run it from the top of the repository."""

import matplotlib.pyplot as plt
import pandas as pd

import forecastuq as fq

table = pd.read_csv("data/sunapee/site1_weekly.csv").rename(
    columns={"density": "density (colonies/L)"}
)
series = fq.read_series(
    table[table["date"] < "2016-08-05"], value="density", drivers=["water_temp_min"]
)
forecast = fq.forecast(fq.fit(fq.Seasonal(drivers=["water_temp_min"]), series), threshold=4)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
fq.plots.fan(forecast, ax=left).set_title("The next four weeks", loc="left")
fq.plots.partition(forecast, "shapley", ax=right).set_title("Why they are uncertain", loc="left")
figure.savefig("docs/forecast.png", dpi=110)
