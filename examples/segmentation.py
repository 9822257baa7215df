"""Cut a photograph into coffee, china and table from a few strokes. Saves segmentation.png."""

from itertools import pairwise

import numpy as np
from _pictures import save_figure
from scipy.spatial import KDTree
from skimage import color, data, draw, morphology, segmentation

import dsinfer

image = data.coffee()[::2, ::2] / 255
STROKES = [  # for each label, lines through (row, column) points
    [[(190, 10), (100, 15), (10, 40)], [(8, 215), (20, 285), (190, 285), (192, 235)]],
    [
        [(120, 50), (165, 80), (183, 130), (165, 200), (110, 228), (60, 212)],
        [(28, 125), (22, 145), (30, 175)],
        [(115, 125), (130, 145), (150, 170)],
    ],
    [[(68, 120), (78, 145), (68, 170)]],
]
scribbles = np.full(image.shape[:2], -1)
for label, lines in enumerate(STROKES):
    for points in lines:
        for start, end in pairwise(points):
            scribbles[draw.line(*start, *end)] = label
scribbles = morphology.dilation(scribbles)

# A label costs the distance, in colour and a little in place, to the pixels scribbled with it.
lab = color.rgb2lab(image)
features = np.dstack([lab, *0.15 * np.indices(scribbles.shape)])
distances = [KDTree(features[scribbles == label]).query(features)[0] for label in range(3)]
model = dsinfer.grid_model(
    np.stack(distances, axis=-1),
    pairwise=60,
    weights=dsinfer.contrast_weights(lab, connectivity=8),
    connectivity=8,
    fixed=scribbles,
)
result = dsinfer.solve(model, time_limit=3)

colours = np.array([(0.1, 0.5, 1.0), (0.2, 0.9, 0.4), (1.0, 0.9, 0.1)])
scribbled = np.where(scribbles[..., None] < 0, image, colours[scribbles])
tinted = segmentation.mark_boundaries(0.6 * image + 0.4 * colours[result.x], result.x, (1, 1, 1))
credit = "Photograph by Rachel Michetti, CC0, from scikit-image"
save_figure("segmentation", result, ("Scribbles", scribbled, {}), ("Segments", tinted, {}), credit)
