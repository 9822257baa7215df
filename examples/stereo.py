"""Depth from two views of a motorcycle. Saves stereo.png."""

import numpy as np
from _pictures import save_figure
from skimage import data, transform

import dsinfer

*views, true_disparity = data.stereo_motorcycle()
left, right = (transform.downscale_local_mean(view[:, :740] / 255, (2, 2, 1)) for view in views)
disparities = np.arange(32)


def census(view):
    """Which of its 24 neighbours each pixel outshines: a signature that lighting leaves alone."""
    grey = view.mean(axis=-1)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(grey, 2, "edge"), (5, 5))
    return (windows < grey[..., None, None]).reshape(*grey.shape, -1)


# A disparity costs the signature's bits that differ in the other view, or a flat price out of it.
ours, theirs = census(left), census(right)
unary = np.full((*left.shape[:2], len(disparities)), 6.0)
for d in disparities:
    unary[:, d:, d] = (ours[:, d:] != theirs[:, : left.shape[1] - d]).sum(axis=-1).clip(max=10)

# Slopes are cheap, and a jump has one price, which is lower where the colour jumps too.
pairwise = np.minimum(2 * np.subtract.outer(disparities, disparities) ** 2, 16)
weights = 0.3 + dsinfer.contrast_weights(left)
result = dsinfer.solve(dsinfer.grid_model(unary, pairwise, weights), time_limit=5)

truth = true_disparity[::2, :740:2] / 2
right_share = np.mean(abs(result.x - truth)[np.isfinite(truth)] <= 1)
save_figure(
    "stereo",
    result,
    ("The left view", left, {}),
    (f"Disparity: {right_share:.0%} within a pixel of the truth", result.x, {"cmap": "turbo"}),
    "Middlebury 2014 stereo data (Scharstein and others), from scikit-image",
)
