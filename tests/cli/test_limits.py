"""Oversized input is refused by a process that has little memory and little time."""

import pytest

from support import PROBLEMS, python

CAPPED = (
    "import resource, sys\n"
    "resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))\n"
    "resource.setrlimit(resource.RLIMIT_CPU, (20, 20))\n"
    "from qgen._cli.main import main\n"
    "sys.exit(main(sys.argv[1:]))"
)
FLIP = (PROBLEMS / "qubit-flip.toml").read_text()
FORMULA = FLIP + '[[potential]]\nkind = "expression"\nformula = "{}"'
BARRIER = FLIP + "[[potential]]\nstrength = 1\nradius = 0.1\n"
OVERSIZED = {
    "steps": FLIP.replace("100", "1e12"),
    "n": FLIP.replace('"bloch"', '"projective"\nn = 1000000'),
    "samples": FLIP + "[mpc]\nsamples = 1e12",
    "qubits": f'space = "device"\nduration = 1\ndrift = "{"Z" * 60}"',
    "file": FLIP + "#" * 2**23,
    "centres": BARRIER + f'kind = "cover"\ncenters = [{"[1, 0, 0]," * 100_000}]',
    "cover": BARRIER + 'kind = "region"\ncaps = [{center = [1, 0, 0], angle = 3}]\nspacing = 0.02',
    "power": FORMULA.format("x * 9**9**9**9"),
    "nesting": FORMULA.format("(" * 100_000 + "x" + ")" * 100_000),
    "spaces": FORMULA.format("x" + " " * 1_000_000 + "+x" * 1000),
}


def capped(path):
    return python("-c", CAPPED, "solve", path, "--starts", "1", OPENBLAS_NUM_THREADS=1)


@pytest.mark.parametrize("name", OVERSIZED)
def test_refused_with_the_limit(tmp_path, name):
    (tmp_path / "large.toml").write_text(OVERSIZED[name])
    process = capped(tmp_path / "large.toml")
    assert process.returncode == 2
    assert "limit" in process.stderr
    assert len(process.stderr) < 400


def test_an_endless_file():
    assert "limit is 4 MiB" in capped("/dev/zero").stderr


def test_running_out_of_memory_within_the_limits_is_said_plainly(tmp_path):
    text = BARRIER.replace("100", "5000") + f'kind = "cover"\ncenters = [{"[1, 0, 0]," * 2000}]'
    (tmp_path / "large.toml").write_text(text)
    process = capped(tmp_path / "large.toml")
    assert (process.returncode, process.stderr[:19]) == (1, "qgen: out of memory")
