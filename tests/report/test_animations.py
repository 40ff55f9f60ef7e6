import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageSequence

import qgen
from qgen._cli.main import main

from support import PROBLEMS, case, qubit_device


def frames(content):
    film = Image.open(io.BytesIO(content))
    return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(film)], int)


def test_an_obstacle_moves_and_the_path_grows(tmp_path):
    film = qgen.solve(case("qubit-moving-obstacle")).animate(tmp_path / "comet.gif", seconds=0.4)
    assert (tmp_path / "comet.gif").read_bytes() == film
    assert "<img" in film._repr_html_()
    red, _, blue = np.moveaxis(frames(film)[:, :, :400], -1, 0)
    heights = [np.nonzero(each)[0].mean() for each in red - blue > 60]
    assert len(heights) == 5
    assert (np.diff(heights) < 0).all()  # it rises with z
    assert (np.diff((blue - red > 100).sum(axis=(1, 2)))[1:-1] > 0).all()


WANT_GIF = "found 'mp4', want one of gif"
OTHERS = {
    "a moving end": lambda: qgen.simulate(
        replace(case("wall-mpc"), end=qgen.Boundary(["-cos(t/9)", "sin(t/9)", 0], weight=25))
    ),
    "a lossy loop": lambda: qgen.simulate(replace(case("qubit-mpc"), collapse="0.1 * Z")),
    "three levels": lambda: qgen.simulate(case("transmon-mpc")),
    "a gate": lambda: qgen.solve(qubit_device(start=None, end=qgen.Gate("X"))),
}


@pytest.mark.parametrize("name", OTHERS)
def test_each_kind_has_frames_that_differ(name):
    first, _, last = frames(OTHERS[name]().animate(seconds=0.25))
    assert np.abs(first - last).max() > 100


def test_bad_arguments_are_refused_before_the_work(tmp_path, capsys):
    assert main(["mpc", str(PROBLEMS / "wall-mpc.toml"), "--animate", str(tmp_path / "a.mp4")]) == 2
    assert capsys.readouterr() == ("", f"qgen: {tmp_path}/a.mp4: its ending: {WANT_GIF}\n")
    with pytest.raises(qgen.InputError, match="seconds"):
        qgen.solve(case("qubit-flip")).animate(seconds=1e6)
