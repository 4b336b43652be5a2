"""Time Figure 5 of Reimer et al. (solves, moments, all Sobol indices) against chaospy.

    python benchmarks/chaos_speed.py [--repeats N]

chaospy gets every advantage: our ODE solver, 286 polynomials where we keep 1,331, and statistics
read from the coefficients and nodes in place of its slower symbolic `Std`, `Skew` and `Sens_m`.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import chaospy
import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from forecastuq import chaos
from forecastuq.chaos import bloom

TIMES = np.arange(151.0)
REFERENCE = Path(__file__).parent.parent / "tests" / "reference" / "bloom_open_model.csv"


def algae(**inputs: np.ndarray) -> np.ndarray:
    return bloom.simulate(TIMES, **inputs)[..., 1]


def with_forecastuq() -> np.ndarray:
    inputs = {
        "B": stats.uniform(0.6, 0.8),
        "N0": chaos.lognormal(0.22, 0.3),
        "P0": chaos.lognormal(0.001, 0.3),
    }
    result = chaos.propagate(algae, inputs, degree=10)
    return np.column_stack([result[name] for name in ("mean", "sd", "skewness", "sobol")])


def with_chaospy() -> np.ndarray:
    germs = chaospy.J(chaospy.Uniform(-1, 1), chaospy.Normal(), chaospy.Normal())
    nodes, weights = chaospy.generate_quadrature(10, germs, rule="gaussian")
    sigma = np.sqrt(np.log1p(0.3**2))
    factors = np.exp(sigma * nodes[1:] - sigma**2 / 2)
    runs = algae(B=1 + 0.4 * nodes[0], N0=0.22 * factors[0], P0=0.001 * factors[1])
    basis = chaospy.generate_expansion(10, germs, normed=True)
    _, coefficients = chaospy.fit_quadrature(basis, nodes, weights, runs, retall=True)

    mean, sd = coefficients[0], np.linalg.norm(coefficients[1:], axis=0)
    skewness = weights @ (runs - mean) ** 3 / sd**3
    first = chaospy.FirstOrderSobol(basis, coefficients)
    total = chaospy.TotalOrderSobol(basis, coefficients)
    # With three inputs, the first-order and total indices determine the rest.
    pairs = [1 - total[k] - first[i] - first[j] for i, j, k in [(0, 1, 2), (0, 2, 1), (1, 2, 0)]]
    return np.column_stack([mean, sd, skewness, *first, *pairs, 1 - sum(first) - sum(pairs)])


def measure(analysis: Callable[[], np.ndarray], repeats: int) -> dict[str, float]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = analysis()
        seconds.append(time.process_time() - start)
    reference = pd.read_csv(REFERENCE, index_col="t")
    error = (reference - result[reference.index.astype(int)]).abs().max()
    return {
        "CPU seconds": float(np.median(seconds)),
        "mean error, % of peak": 100 * error["mean"] / reference["mean"].max(),
        "SD error, % of peak": 100 * error["sd"] / reference["sd"].max(),
        "Sobol error": error.filter(like="S_").max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    with threadpool_limits(1):
        ours, theirs = measure(with_forecastuq, repeats), measure(with_chaospy, repeats)
    table = pd.DataFrame({"forecastuq": ours, f"chaospy {chaospy.__version__}": theirs})
    print(table.T.to_string(float_format="{:.3g}".format))
    print(f"chaospy takes {theirs['CPU seconds'] / ours['CPU seconds']:.0f} times as long.")


if __name__ == "__main__":
    main()
