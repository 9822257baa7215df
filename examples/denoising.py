"""Remove grain and dead pixels from a photograph, and keep its edges. Saves denoising.png."""

import numpy as np
from _pictures import save_figure
from skimage import data, transform

import dsinfer

rng = np.random.default_rng(0)
clean = transform.downscale_local_mean(data.camera()[40:340, 100:460], 2) / 255
noisy = clean + rng.normal(0, 0.05, clean.shape)
noisy = np.where(rng.random(clean.shape) < 0.15, rng.random(clean.shape), noisy)

# Both costs are truncated squares: an outlier or an edge pays a fixed price. That is no metric.
greys = np.linspace(0, 1, 32)
unary = np.minimum((noisy[..., None] - greys) ** 2, 0.15**2)
pairwise = np.minimum(0.5 * np.subtract.outer(greys, greys) ** 2, 0.012)
result = dsinfer.solve(dsinfer.grid_model(unary, pairwise), time_limit=3)


def panel(title, image):
    decibels = -10 * np.log10(np.mean((image - clean) ** 2))
    return f"{title}: PSNR {decibels:.1f} dB", image, {"vmin": 0, "vmax": 1}


credit = "Photograph by Lav Varshney, CC0, from scikit-image"
save_figure("denoising", result, panel("Noisy", noisy), panel("Restored", greys[result.x]), credit)
