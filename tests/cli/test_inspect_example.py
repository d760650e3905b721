"""The `inspect` and `example` commands."""

import json

import pytest
from support import TESTS
from support.matpower import SMALL_CASE, case_path, read_text, run_varplan

from varplan import InputError, read_network, read_study
from varplan.examples import EXAMPLES, example_directory, write_example
from varplan.operations.inspect import inspect_network


def test_inspect_prints_json():
    done = run_varplan("inspect", case_path("case9"), "--json")
    facts = json.loads(done.stdout)
    assert (done.returncode, facts["buses"], facts["load_mw"], facts["converged"]) == (0, 9, 315, True)
    assert facts["loss_mw"] == pytest.approx(4.641, abs=5e-4)  # as MATPOWER's runpf prints it
    assert (facts["vm_min_pu"], facts["vm_max_pu"]) == pytest.approx((0.996, 1.04), abs=5e-4)


def test_inspect_says_when_the_power_flow_does_not_converge(tmp_path):
    network = read_text(tmp_path, SMALL_CASE + "mpc.bus(3, 3) = 60000;")
    done = run_varplan("inspect", network.file)
    assert "DID NOT CONVERGE" in done.stdout
    assert "did not converge" in done.stderr
    facts = inspect_network(network)
    assert (facts["converged"], facts["loss_mw"], facts["vm_min_pu"]) == (False, None, None)


def test_inspect_counts_islands_and_unserved_load(tmp_path):
    assert inspect_network(read_network(case_path("case16ci")))["islands"] == 3
    facts = inspect_network(read_text(tmp_path, SMALL_CASE + "mpc.branch(2:3, 11) = 0;"))
    assert (facts["islands"], facts["dead_buses"], facts["unserved_mw"]) == (1, 1, 60)
    assert facts["vm_min_pu"] == pytest.approx(1.01)
    assert not inspect_network(read_text(tmp_path, SMALL_CASE + "mpc.gen = [];"))["converged"]


def test_inspect_lists_the_devices_of_a_file():
    path = TESTS / "data" / "powsybl" / "valley.raw"
    network, done = read_network(path), run_varplan("inspect", path)
    for table in (network.tap_tables[0], network.shunt_tables[0]):
        (line,) = (line for line in done.stdout.splitlines() if line.strip().startswith(table.id))
        assert f"at {table.position} of {table.min_position} to {table.max_position}" in line


def test_inspect_refuses_bad_input_with_status_2(tmp_path):
    done = run_varplan("inspect", tmp_path / "none.m")
    assert (done.returncode, done.stderr) == (2, f"error: {tmp_path / 'none.m'}: there is no such file\n")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_a_whole_study_with_its_credit(tmp_path, name):
    study = read_study(write_example(name, tmp_path / "new"))
    assert (len(study.network.buses), len(study.forecast)) == (int("".join(filter(str.isdecimal, name))), 24)
    assert name in (tmp_path / "new" / "NOTICE").read_text()


def test_an_edited_example_is_replaced_only_on_request(tmp_path):
    study = write_example("case9", tmp_path)
    write_example("case9", tmp_path)
    study.write_text("edited")
    (tmp_path / "forecast.csv").unlink()
    with pytest.raises(InputError, match=r"study\.toml.*--force"):
        write_example("case9", tmp_path)
    assert (study.read_text(), (tmp_path / "forecast.csv").exists()) == ("edited", False)
    assert run_varplan("example", "case9", tmp_path, "--force").returncode == 0
    assert study.read_bytes() == (example_directory("case9") / "study.toml").read_bytes()


def test_a_name_outside_the_terminals_code_page_is_still_printed(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = run_varplan("example", "case9", tmp_path / "电网")
    assert (done.returncode, done.stderr) == (0, "")
    assert "??" in done.stdout


def test_an_unknown_example_lists_the_known(tmp_path):
    with pytest.raises(InputError, match="case9, case14, case33, case39"):
        write_example("../case9", tmp_path)
