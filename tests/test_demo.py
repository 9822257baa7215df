import io
import re

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.signal import convolve2d

from dsinfer.cli import demo, main
from dsinfer.models.convert import to_energy


def test_the_model_is_the_squared_error_and_no_pair_is_submodular():
    rng = np.random.default_rng(0)
    seen, x = rng.random((8, 9)), rng.integers(2, size=(6, 7))
    model = demo._deconvolution(seen)
    outline = abs(np.diff(x, axis=0)).sum() + abs(np.diff(x, axis=1)).sum()
    error = np.square(convolve2d(x, np.ones((3, 3)) / 9) - seen).sum()
    assert model(x) == pytest.approx(error + demo._SMOOTHING * outline)
    assert (to_energy(model).pairs.weights > 0).all()


@pytest.mark.parametrize(("encoding", "block"), [("utf-8", "\u2588"), ("ascii", "#")])
def test_it_restores_the_picture_in_any_encoding(encoding, block, monkeypatch, tmp_path):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", terminal)
    assert main(["demo", "--output", str(tmp_path / "demo.png")]) == 0
    text = terminal.buffer.getvalue().decode(encoding)
    before, after = map(int, re.findall(r"(\d+) of \d+ pixels wrong", text))
    assert after < before / 2
    assert block in text
    assert "\\" not in text
    assert max(map(len, text.splitlines())) < 80
    restored = np.split(imread(tmp_path / "demo.png"), 2)[1]
    assert set(np.unique(restored)) == {0, 1}


def test_an_output_that_cannot_be_written_is_refused_first(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path / "missing" / "demo.png")]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert "cannot write" in printed.err
