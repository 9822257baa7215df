"""Recover black-and-white handwriting from a blurred, noisy scan. Saves deconvolution.png."""

import numpy as np
from _pictures import save_figure
from scipy.signal import correlate2d
from skimage import data, filters

import dsinfer

photograph = data.text()[20:150, 130:330]
ink = photograph < filters.threshold_local(photograph, 31, offset=12)
kernel = np.outer(*[[1, 3, 4, 3, 1]] * 2) / 144
seen = correlate2d(ink, kernel)
seen += np.random.default_rng(0).normal(0, 0.06, seen.shape)

# In |kernel * x - seen|^2, two inked pixels pay twice the overlap of their blurs. Each such
# pair repels, so none is submodular.
overlap = correlate2d(kernel, kernel)
centre = np.array(kernel.shape) - 1
offsets = [step for step in np.argwhere(overlap) - centre if tuple(step) > (0, 0)]
cost_of_ink = overlap[tuple(centre)] - 2 * correlate2d(seen, kernel, "valid")
tables = [
    [[0, 0], [0, 2 * overlap[tuple(centre + step)]]] + 0.008 * (1 - np.eye(2)) * (step @ step == 1)
    for step in offsets
]
unary = np.stack([np.zeros(ink.shape), cost_of_ink], axis=-1)
result = dsinfer.solve(dsinfer.grid_model(unary, tables, connectivity=offsets), time_limit=3)

seen, paper = seen[2:-2, 2:-2], {"cmap": "gray_r", "vmin": 0, "vmax": 1}
save_figure(
    "deconvolution",
    result,
    (f"Blurred: {np.sum((seen > 0.5) != ink)} pixels wrong if thresholded", seen, paper),
    (f"Restored: {np.sum(result.x != ink)} wrong", result.x, paper),
    "Photograph from Wikipedia, public domain, from scikit-image",
)
