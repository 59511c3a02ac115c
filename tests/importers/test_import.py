"""What every import shares: the folder, its limits and its refusals."""

import re
import sys
import tomllib
from dataclasses import replace

import pytest

from stochres.base.errors import InputError
from stochres.base.files import write_files
from stochres.case.read import read_case
from stochres.case.write import case_files
from stochres.importers.network_file import import_network
from tests.networks import matpower_case, opendss_feeder


@pytest.mark.parametrize("name", ["bw33", "tpc83"])
def test_a_written_case_reads_back_the_same(name, tmp_path):
    case = read_case(name)
    write_files({tmp_path / file: text for file, text in case_files(case).items()})
    again = read_case(tmp_path)
    assert replace(again, path=case.path, fleet=case.fleet) == case
    assert again.fleet.sites == case.fleet.sites
    for depot, original in zip(again.fleet.depots, case.fleet.depots, strict=True):
        assert depot.arrival_h == pytest.approx(original.arrival_h)


def test_names_and_comments_stay_text():
    text = 'a"\\\n[[pv]]\x1b\x7f'
    written = case_files(replace(read_case("bw33"), name=text, pv=()), [text])["case.toml"]
    parsed = tomllib.loads(written)
    assert parsed["name"] == text
    assert "pv" not in parsed


def test_the_notes_are_in_the_case_file(tmp_path):
    imported = import_network(matpower_case("case136ma", tmp_path), tmp_path / "out")
    flowing = " ".join(imported.path.read_text().replace("#", "").split())
    assert imported.assumed and imported.left_out and imported.warnings
    for sentence in (*imported.assumed, *imported.left_out, *imported.warnings):
        assert sentence in flowing


def test_the_commented_examples_are_valid(tmp_path):
    path = import_network(matpower_case("case69", tmp_path), tmp_path / "out").path
    heading, body = path.read_text().split("format = 1")
    body = re.sub(r"^# (?!history|\[uncertainty)(?=\[|\w+ = )", "", body, flags=re.MULTILINE)
    path.write_text(f"{heading}format = 1{body}")
    case = read_case(path)
    assert case.generators[0].black_start
    assert case.fleet.depots[0].units == 2
    assert case.buses[-1].dr_share == 0.1


@pytest.mark.parametrize("existing", ["case.toml", "buses.csv"])
def test_nothing_is_overwritten(existing, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / existing).write_text("mine")
    with pytest.raises(InputError, match=f"{existing}: already exists"):
        import_network(matpower_case("case69", tmp_path), out)
    assert {path.name: path.read_text() for path in out.iterdir()} == {existing: "mine"}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("grid.raw", b"", "unknown format"),
        ("grid.m", None, "no such file"),
        ("grid.m", b"", "mpc.bus: missing"),
        ("grid.m", b"\x7fELF" + bytes(20) + b"\x03", "not a text file"),
        ("grid.json", b"{\n,", "line 2: not valid JSON"),
        ("grid.json", b"[1]", "not a network saved by pandapower"),
        ("grid.json", b"[" * 100_000, "not a network"),
        ("grid.dss", b"! nothing", "no circuit is defined"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused_and_nothing_is_written(name, content, cause, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: {cause}"):
        import_network(tmp_path / name, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("module", "extra"), [("pandapower", "pandapower"), ("dss", "opendss")])
def test_a_missing_extra_gives_the_install_command(module, extra, tmp_path, monkeypatch):
    (tmp_path / "net.json").write_text('{"bus": {}}')
    source = opendss_feeder(tmp_path) if module == "dss" else tmp_path / "net.json"
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=re.escape(f'pip install ".[{extra}]"')):
        import_network(source, tmp_path / "out")
