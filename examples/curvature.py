"""Trace thin blood vessels by charging for bends, not for length. Saves curvature.png."""

import numpy as np
from _pictures import save_figure
from skimage import data, filters, transform

import dsinfer

green = transform.downscale_local_mean(data.retina()[220:700, 260:902, 1] / 255, 3)
darkness = 1 - green / filters.gaussian(green, 6)

# Of the 2 x 2 patches that an outline passes through, it turns in those that hold an odd number
# of vessel pixels, and twice in a chequered one. A straight vessel is free, however thin.
top_left, top_right, bottom_left, bottom_right = np.indices((2, 2, 2, 2))
turns = abs((top_left - top_right) - (bottom_left - bottom_right))

unary = np.stack([np.zeros(green.shape), 0.03 - darkness], axis=-1)
model = dsinfer.grid_model(unary, pairwise=0.003, patches=[((2, 2), 0.015 * turns)])
result = dsinfer.solve(model, time_limit=3)

save_figure(
    "curvature",
    result,
    ("A retina", green, {}),
    ("Vessels", result.x, {"cmap": "gray_r"}),
    "Photograph by Mikael Häggström, CC0, from scikit-image",
)
