"""The shipped binary case, and its results by brute force. It shares no code with the product.

`python -m tests.model.binary_case` writes its patients and expected results again.
"""

import numpy as np

from tests.model.cox_case import EFFECTS, FOLDER, PRIOR_SD, by_method, invented_patients, write_case

GRID = np.linspace(-7, 7, 113)  # of the intercept, and of the slope


def posterior(z, treated, event):
    """The chance of each of EFFECTS, under a logistic regression whose three coefficients have normal priors."""
    intercept, slope = (axis.ravel() for axis in np.meshgrid(GRID, GRID))
    untreated = intercept[:, None] + slope[:, None] * z
    sign = np.where(event, -1, 1)
    masses = []
    for effect in EFFECTS:
        log_likelihood = -np.logaddexp(0, sign * (untreated + effect * treated)).sum(axis=1)
        masses.append(np.exp(log_likelihood - (intercept**2 + slope**2 + effect**2) / (2 * PRIOR_SD**2)).sum())
    return np.array(masses) / sum(masses)


if __name__ == "__main__":
    rows = [{key: value for key, value in row.items() if key != "follow_up"} for row in invented_patients()]
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    standardised = (column["z"] - column["z"].mean()) / column["z"].std(ddof=1)
    alone = {}
    for name in dict.fromkeys(row["subtrial"] for row in rows):
        own = column["subtrial"] == name
        alone[name] = posterior(standardised[own], column["arm"][own] == "active", column["outcome"][own] == "yes")
    write_case(FOLDER.with_name("randomised-binary"), rows, by_method(alone))
