"""A second measurement of the level."""

from dataclasses import dataclass

from forecastuq.core.quantities import Values
from forecastuq.observations import Measured
from forecastuq.parts.part import LEVEL, Part, Terms
from forecastuq.priors import LogNormal, Normal
from forecastuq.priors.training import Training

SENSOR = "the sensor"
"""The name, among a model's measurements, of the column that `--sensor` names."""


@dataclass(frozen=True)
class Sensor(Part):
    """The series' sensor, such as a fluorescence probe, with its own calibration and error.

    Its z-score is `sensor_intercept + sensor_slope·level`, plus an error with SD `sd_sensor`. The
    level is measured from its training mean. A model gets this part by itself where the series has
    a sensor, unless it is a baseline.
    """

    def build(self, data: Training) -> Terms:
        def expected(state: Values, p: Values) -> object:
            return p["sensor_intercept"] + p["sensor_slope"] * (state[LEVEL] - data.mean)

        return Terms(
            priors={
                "sensor_intercept": Normal(0, 1),
                "sensor_slope": Normal(0, 1.5 / data.sd),
                "sd_sensor": LogNormal(-0.7, 0.6),
            },
            measurements={SENSOR: Measured(expected, "sd_sensor")},
        )
