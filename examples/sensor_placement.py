"""Place sensors on a Gaussian field when those in one district share their installation costs.

The benefit is the mutual information between the sites with a sensor and those without. A
district costs the square root of its number of sensors, and those in the hills cost more.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

import dsinfer
from dsinfer.constraints import Cardinality
from dsinfer.functions import ConcaveOfModular, LogDeterminant

SIDE, DISTRICT = 12, 4
sites = np.argwhere(np.ones((SIDE, SIDE)))
covariance = np.exp(-cdist(sites, sites, "sqeuclidean") / 10) + 0.1 * np.eye(len(sites))
information = (LogDeterminant(covariance) + LogDeterminant(np.linalg.inv(covariance))) / 2

row, column = (sites // DISTRICT).T
hills = (row == 0) & (column > 0)
cost = ConcaveOfModular(np.where(hills, 4.0, 1.0), "sqrt", groups=row * SIDE + column)

figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for axis, price in zip(axes, [0.0, 0.4], strict=True):
    result = dsinfer.minimize(price * cost, information, constraint=Cardinality(12))
    chosen = result.elements
    summary = f"information {information(result.x):.1f} nats, cost {cost(result.x):.1f}"
    print(f"price {price}: {len(chosen)} sensors, {summary}")

    explained = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen])
    variance = covariance.diagonal() - (covariance[chosen] * explained).sum(axis=0)
    image = axis.imshow(variance.reshape(SIDE, SIDE), cmap="Blues", vmin=0, vmax=1.3)
    axis.plot(*sites[chosen].T[::-1], "o", color="crimson")
    axis.plot(*sites[hills].T[::-1], "^", color="grey", markersize=3)
    for border in np.arange(DISTRICT, SIDE, DISTRICT) - 0.5:
        axis.axhline(border, color="black", linewidth=0.7)
        axis.axvline(border, color="black", linewidth=0.7)
    axis.set(title=f"price {price}\n{summary}", xticks=[], yticks=[])
figure.colorbar(image, ax=axes, label="variance left")
figure.supxlabel("dots: sensors; triangles: hills; lines: districts", fontsize="medium")
figure.savefig("sensor_placement.png", dpi=80)
