from qgen._cli.main import main

from support import PROBLEMS, ROOT


def test_each_is_listed_with_its_purpose(capsys):
    assert main(["example"]) == 0
    rows = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    kinds = (".toml", ".py", ".ipynb")
    assert {*rows} == {p.name for p in (ROOT / "examples").rglob("[!_]*") if p.suffix in kinds}
    assert rows["hadamard.toml"] == "A Hadamard gate on a detuned qubit"


def test_one_is_printed_as_it_is(capsys):
    for name in ("cavity-cat", "cavity-cat.toml", "examples/problems/cavity-cat.toml"):
        assert main(["example", name]) == 0
        assert capsys.readouterr().out == (PROBLEMS / "cavity-cat.toml").read_text()


def test_a_misspelt_name(capsys):
    assert main(["example", "qubit-cup"]) == 2
    assert "qubit-cap" in capsys.readouterr().err
