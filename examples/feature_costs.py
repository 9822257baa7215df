"""Select features that share costs.

The Wisconsin diagnostic breast cancer data (Wolberg, Street and Mangasarian; it ships with
scikit-learn) has ten measurements of cell nuclei, each as a mean, a standard error and a worst
value. Once a measurement is taken, all three of its features are free.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import dsinfer

data = load_breast_cancer()
measurement = np.arange(30) % 10
selectors = {
    "ignoring costs": dsinfer.FeatureSelector(6),
    "paying once a measurement": dsinfer.FeatureSelector(
        6, cost="once", groups=measurement, penalty=0.02
    ),
}

figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="tight")
for axis, (name, selector) in zip(axes, selectors.items(), strict=True):
    pipeline = make_pipeline(selector, LinearDiscriminantAnalysis())
    accuracy = cross_val_score(pipeline, data.data, data.target).mean()
    chosen = selector.fit(data.data, data.target).get_support().reshape(3, 10).T
    taken = chosen.any(axis=1, keepdims=True)
    summary = f"{taken.sum()} measurements, accuracy {accuracy:.1%}"
    print(f"{name}: {summary}")
    axis.imshow(0.25 * taken + 0.75 * chosen, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axis.set_title(f"{name}\n{summary}")
    axis.set_xticks(range(3), ["mean", "error", "worst"])
axes[0].set_yticks(range(10), [name.removeprefix("mean ") for name in data.feature_names[:10]])
figure.supxlabel("dark: chosen; light: paid for", fontsize="medium")
figure.savefig("feature_costs.png", dpi=80)
