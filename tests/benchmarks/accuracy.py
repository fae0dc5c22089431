"""The CPU time that each scheme needs for a given accuracy."""

import time

import numpy as np

import lhdist
from tests.support import make_job, price_here

TOLERANCE = 0.02  # vol points
SMILE = [
    {"type": "put", "expiry": 1, "strike": [70, 85]},
    {"type": "call", "expiry": 1, "strike": [100, 115, 130]},
]
LADDERS = {
    "clp": [4, 6, 8, 12, 24],
    "ivi": [48, 96, 128, 192, 256],
    "euler-implicit": [48, 3072],
    "euler": [3456],  # about the fewest at which it is stable
}


def time_to_tolerance():
    """CPU time for the one-year rough smile to 0.02 vol points, as root mean square error.

    A pilot run at each step count gives each strike's bias and noise, and the cost of a path.
    The paths needed follow from those. Where the bias alone is too large, the time at zero bias
    is a lower bound, since more steps cost more.
    """
    exact, best = lhdist.exact(make_job("rough", SMILE))["implied_vol"], {}
    for scheme, ladder in LADDERS.items():
        times = []
        for steps in ladder:
            paths = 50_000 if "euler" in scheme else int(np.clip(5e7 / steps, 1e6, 4e6))
            started = time.process_time()
            prices = price_here(
                make_job("rough", SMILE, scheme=scheme, step=1 / steps, paths=paths)
            )
            cost = time.process_time() - started
            bias = 100 * abs(prices["implied_vol"] - exact).to_numpy()
            noise = 100 * prices["implied_vol_stderr"].to_numpy()
            bound = cost * (noise.max() / TOLERANCE) ** 2
            verdict = f"more than {bound:.3g} s"
            if bias.max() < TOLERANCE:
                times.append(cost * (noise**2 / (TOLERANCE**2 - bias**2)).max())
                verdict = f"{times[-1]:.3g} s"
            worst = f"{bias.max():.3f} ± {noise[bias.argmax()]:.3f}"
            yield f"{scheme}, {steps} steps: bias {worst}, {verdict}"
        best[scheme] = (min(times), "") if times else (bound, "more than ")
    ours = best.pop("clp")[0]
    for scheme, (seconds, qualifier) in best.items():
        yield f"{scheme} takes {qualifier}{seconds / ours:.0f} times as long as clp's {ours:.2f} s"
