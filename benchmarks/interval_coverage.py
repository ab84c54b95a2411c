"""How often the 95 % interval holds the true REU, over simulated hourly campaigns. Run by `make coverage`."""

import numpy as np

from reu_lib.methods.simulation import ErrorModel
from reu_lib.studies.review import interval_coverage

CAMPAIGNS = 2000
CASES = {
    "90 days, autocorrelation 0.8": (ErrorModel(1, 1.1, 3, rho=0.8), 90, {}),
    "90 days, independent errors": (ErrorModel(1, 1.1, 3), 90, {}),
    "90 days, 0.8, no bias": (ErrorModel(0, 1, 3, rho=0.8), 90, {}),
    "90 days, independent, no bias": (ErrorModel(0, 1, 3), 90, {}),
    "90 days, 0.8, twelve gaps of two days": (ErrorModel(1, 1.1, 3, rho=0.8), 90, {"gaps": 12}),
    "90 days, 0.8, fitted variance": (ErrorModel(1, 1.1, 3, rho=0.8), 90, {"residuals": "gam"}),
    "90 days, 0.95": (ErrorModel(1, 1.1, 3, rho=0.95), 90, {}),
    "14 days, 0.8": (ErrorModel(1, 1.1, 3, rho=0.8), 14, {}),
    "365 days, 0.8": (ErrorModel(1, 1.1, 3, rho=0.8), 365, {}),
}

if __name__ == "__main__":
    print(f"| Campaign | Coverage of {CAMPAIGNS} campaigns, % |\n|---|---|")
    for name, (model, days, options) in CASES.items():
        share = interval_coverage(model, days, CAMPAIGNS, np.random.default_rng(0), **options)
        print(f"| {name} | {share:.1f} |", flush=True)
