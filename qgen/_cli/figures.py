"""`qgen figures`."""

from argparse import Namespace

from qgen._paper.figures import figures
from qgen._plot.figures import image_format, written


def run(options: Namespace) -> int:
    ending = image_format(f"figure.{options.format}")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures():
        path = options.folder / f"{name}.{ending}"
        written(figure, path)
        print(path, flush=True)
    return 0
