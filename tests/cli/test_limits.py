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
GAIN = "parameters = { g = 1 }\ndrift = 'g*n'"


def device(*lines):
    """A flip, with those lines in place of its own."""
    own = ("space = 'device'", "duration = 1", "n = 1", "control = [{ operator = 'a + adag' }]")
    if not any("gate" in line for line in lines):
        own += ("start.state = '|0>'", "end.state = '|1>'")
    return "\n".join({line.split(" ")[0]: line for line in (*own, *lines)}.values())


def numbered(form, count):
    return ", ".join(map(form.replace("`", "'").format, range(count)))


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
    "complex factors": FORMULA.format("abs(" + "*".join(["rho[0,1]"] * 100) + ")"),
    "a centre": BARRIER + f'kind = "point"\ncenter = [1, 0, "{"t+" * 5000}t"]',
    "spaces in a ket": device(f"start.state = '{' ' * 1_000_000}1{'+1' * 1000}+|0>'"),
    "subsystems": device("dims = [200, 200, 200]"),
    "very many subsystems": device(f"dims = {[2] * 100_000}"),
    "a gate's size": device("n = 255", 'end = { gate = "XXXXXXXX" }'),
    "a device's steps": device("n = 255", "steps = 5000"),
    "a clock": device("sample_time = 1e-12"),
    "controls": device("control = [" + '{ operator = "X" },' * 1000 + "]"),
    "joint limits": device("limit = [" + "{ controls = [0], amplitude = 1 }," * 1000 + "]"),
    "parameters": device(f"parameters = {{ {numbered('p{} = 1', 10_000)} }}"),
    "operators": device(f"operators = {{ {numbered('p{} = 1', 10_000)} }}"),
    "operators that square each other": device(
        "operators = { o0 = '2*X', "
        + ", ".join(f"o{k + 1} = 'o{k}*o{k}'" for k in range(199))
        + " }"
    ),
    "terms": device(f"hamiltonian = [{numbered('[`X`, `cos({}*t)`]', 10_000)}]"),
    "a product of sums": device(
        f"hamiltonian = '{'*'.join(f'(X*cos({k}*t) + Z*sin({k}*u0))' for k in range(1, 50))}'"
    ),
    "a power of a sum": device("hamiltonian = '(X*cos(t) + Z*u0 + Y*t)**60'"),
    "an array": device(f"hamiltonian = [['X', {[0] * 100_000}]]"),
    "a carrier": device("hamiltonian = 'cos(1e12*t)*u0*X + 1e12*Z'"),
    "members": device(GAIN, "ensemble = { g = { from = 0, to = 1, count = 1e12 } }"),
    "members by levels": device(
        GAIN, "n = 200", "ensemble = { g = { from = 0, to = 1, count = 4096 } }"
    ),
    "dense steps": device(GAIN, "steps = 5000", "ensemble.g = { from = 0, to = 1, count = 99 }"),
    "sensitivities": device(GAIN, f"insensitive = {['g'] * 1000}"),
    "lossy levels": device("n = 255", "collapse = [{ operator = 'a' }]"),
    "collapse operators": device("collapse = [" + "{ operator = 'a' }," * 1000 + "]"),
    "a rate": device("collapse = [{ operator = '1e9*a' }]"),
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
