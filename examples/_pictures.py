"""The figure that each vision example saves: its input, its result and the energy over time."""

import numpy as np
from matplotlib.figure import Figure


def save_figure(name, result, given, found, credit):
    """`given` and `found` are each a title, an image and options for `imshow`."""
    height, width = given[1].shape[:2]
    figure = Figure(figsize=(11, 3.8 * height / width + 0.7), layout="constrained")
    *frames, chart = figure.subplots(1, 3, width_ratios=(4, 4, 2.6))
    for frame, (title, image, options) in zip(frames, (given, found), strict=True):
        frame.imshow(image, **{"cmap": "gray"} | options)
        frame.set_title(title)
        frame.set_axis_off()

    seconds, energies = np.array([*result.trace, (result.seconds, result.energy)]).T
    above = energies - result.energy
    chart.step(seconds, above, where="post")
    decades = 10 ** (np.floor(np.log10(above[0] or 1)) - np.arange(5))
    chart.set_yscale("symlog", linthresh=decades[-1])
    chart.set_yticks([0, *decades])
    chart.set(xlabel="seconds", xlim=(0, None), title="Energy above the result")
    chart.spines[["top", "right"]].set_visible(False)
    frames[0].text(
        0, -0.02, credit, transform=frames[0].transAxes, va="top", size=7, in_layout=False
    )
    figure.savefig(f"{name}.png", dpi=90)
    print(
        f"energy {result.energy:.2f}, lower bound {result.lower_bound:.2f}, "
        f"{result.status} after {result.seconds:.1f} s; saved {name}.png"
    )
