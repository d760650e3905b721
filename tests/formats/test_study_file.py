"""The study file: however it is saved, every fault at once, and its manual."""

import re
import subprocess
import sys
import tomllib
from datetime import datetime, time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TESTS
from support.study import CASE, CLEAN, HEAD, LOAD, refusal, study_file, write

import varplan
from varplan import Capacitor, InputError, Limits, TapChanger, read_study
from varplan.formats.forecast.options import ForecastFormat
from varplan.formats.study import Settings, read_study_forecast
from varplan.model import errors
from varplan.model.build import build_problem
from varplan.model.study import TABLES

DOCS = TESTS.parent / "docs"
DEVICES = """
[limits]
vm_min_pu = 0.9

[[tap_changer]]
name = "Süd"
branch = 1
step_pu = 0.0125
min_position = -2
max_position = 2
initial_position = 0

[[capacitor]]
name = "cb"
bus = 14
step_mvar = 0.5
max_position = 3

[[svg]]
name = "svg"
bus = 2
q_min_mvar = -1
q_max_mvar = 1

[[generator]]
name = "dg"
bus = 3
p_max_mw = 1
s_max_mva = 2
profile = "load"

[[outage]]
device = "cb"
start = 08:00:00
end = 10:00:00

[[hold]]
device = "Süd"
position = 1
periods = [3, 4]
"""
TEXT = HEAD + DEVICES


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\u00a0= ").replace("ü", "u\u0308", 1),
        f"```toml\n{TEXT}```\n",
        TEXT.replace("08:00:00", "8:00").replace("10:00:00", '"10:00"').replace("0.5", '"0.5"'),
        TEXT.replace("[[capacitor]]", "[capacitor]"),
    ],
    ids=range(9),
)
def test_however_it_is_saved(tmp_path, content):
    study = read_study(write(study_file(tmp_path), content))
    tap = TapChanger(name="Süd", branch=1, step_pu=0.0125, min_position=-2, max_position=2, initial_position=0)
    assert study.switched_devices == (tap, Capacitor(name="cb", bus="14", step_mvar=0.5, max_position=3))
    assert (study.outages[0].start, study.outages[0].end) == (time(8), time(10))
    assert (study.loss_price, study.limits, study.holds[0].periods) == (80, Limits(vm_min_pu=0.9), (3, 4))
    assert study.forecast.columns["load"].tolist() == LOAD


@pytest.mark.parametrize("path", [r'"users\new\four.m"', r'"users\\new\\four.m"', r"'.\users\new\four.m'"])
def test_windows_paths(tmp_path, path):
    write(tmp_path / "users" / "new" / "four.m", CASE.replace("= 10;", "= 20;"))
    assert read_study(study_file(tmp_path, head=HEAD.replace('"four.m"', path))).network.base_mva == 20


def test_every_fault_at_once_and_none_that_only_follows(tmp_path):
    tables = DEVICES.replace("step_pu", "step_p").replace("bus = 14", "bus = 15").replace("= 0.5", "= true")
    tables = tables.replace('device = "cb"', 'device = "cbb"').replace("[[svg]]", "[[svgs]]")
    path = study_file(tmp_path, tables, CLEAN.replace("0.52", "?!"), HEAD.replace("80", "-1"))
    faults = {(Path(f.file).name, f.element, f.field): f.message for f in refusal(read_study, path).faults}
    assert faults == {
        ("study.toml", "", "svgs"): 'unknown key; did you mean "svg"?',
        ("study.toml", "", "loss_price"): "must be at least 0, not -1",
        ("study.toml", 'tap_changer "Süd"', "step_p"): 'unknown key; did you mean "step_pu"?',
        ("study.toml", 'capacitor "cb"', "step_mvar"): "cannot be true or false",
        ("study.toml", 'capacitor "cb"', "bus"): 'the network has no bus "15"; did you mean "14"?',
        ("study.toml", "outage 1", "device"): 'there is no device or generator "cbb"; did you mean "cb"?',
        ("day.csv", 'column "load"', ""): '"?!" in row 3 is not a number',
    }


def test_checks_go_on_without_the_network(tmp_path):
    path = study_file(tmp_path, DEVICES.replace("position = 1", "position = 7").replace('"load"', '"pv"'))
    (tmp_path / "four.m").unlink()
    assert [fault.field for fault in refusal(read_study, path).faults] == ["profile", "position", ""]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "reads format 1, not 2; update varplan"),
        ("format = 1", "format = true", "format: cannot be true or false"),
        ("= 80", "= nan", "must be a finite number"),
        ("= 80", "= 80,5", "line 4: .* decimal point"),
        ('"cb"', "“cb”", "straight quotes"),
        ("vm_min_pu = 0.9", "loss_price = 1", "belongs above the first table"),
        ("[limits]", "[[limits]]", "must be one table"),
        ("08:00:00", "8", "start: must be a time"),
        ("[3, 4]", "[3, true]", "periods: cannot be true or false"),
        ("max_position = 3", "max_position = 2.5", "must be a whole number"),
        ("format = 1", "day = 20260615", "day: must be a date"),
        ("format = 1", 'active_power = "fre"', 'must be "scheduled" or "free"'),
        ("[limits]", '[forecast_format]\ntime_zone = "../Mars"\n[limits]', "not a time zone"),
        ('"day.csv"', '"simbench"', "no SimBench profiles"),
        ('"day.csv"', '"a\\u0000b"', "cannot be read"),
        ("= 80", "= " + "[" * 5000, "nested too deeply"),
        ("[[svg]]", "[[svg]]\n" * errors.MAX_DEVICES, "the limit is 10,000"),
    ],
    ids=range(17),
)
def test_one_mistake_gets_one_message(tmp_path, old, new, cause):
    (fault,) = refusal(read_study, write(study_file(tmp_path), TEXT.replace(old, new, 1))).faults
    assert re.search(cause, str(fault))


def test_dated_window_needs_a_dated_forecast(tmp_path):
    outage = '[[outage]]\nbranch = 3\nstart = "2026-06-15 08:00"\nend = "2026-06-15 24:00"'
    undated = CLEAN.replace("2026-06-15T", "")
    assert "set day" in str(refusal(read_study, study_file(tmp_path, outage, undated)))
    study = read_study(study_file(tmp_path, outage, undated, HEAD + "day = 2026-06-15\n"))
    assert study.outages[0].end == datetime(2026, 6, 16)
    assert build_problem(study).grid_index.tolist() == [0] * 8 + [1] * 16


def test_another_forecast_is_read_by_the_same_keys(tmp_path):
    path = study_file(tmp_path, '[forecast_format]\nunits.load = "%"', head=HEAD + "day = 2026-06-15\n")
    other = write(tmp_path / "other.csv", "time,load\n22:00,70\n23:00,60\n")
    for forecast in (read_study(path, other).forecast, read_study_forecast(read_study(path), other)):
        assert forecast.time[0] == datetime(2026, 6, 15, 22)
        assert forecast.columns["load"].tolist() == pytest.approx([0.7, 0.6])


def test_long_forecast_is_read_but_not_planned_at_once(tmp_path):
    forecast = "hour,load\n" + "".join(f"{hour},1\n" for hour in range(errors.MAX_PERIODS + 1))
    study = read_study(study_file(tmp_path, forecast=forecast))
    assert "varplan batch" in str(refusal(build_problem, study))


def test_column_for_the_balancing_generator_warns(tmp_path):
    study = read_study(study_file(tmp_path, forecast="time,gen_p_mw:gen1\n2026-06-15,5\n2026-06-16,5\n"))
    assert study.forecast.warnings == ('the column "gen_p_mw:gen1" is not used: gen1 balances the network',)


VALUES = ["0", "-1", "3", "300", "1e300", "9" * 400, "0.5", "true", '""', '"x"', "[]", "[1]", '["gen1"]', "{}", "inf"]
KEYS = sorted({key for kind in (Settings, Limits, *(kind for kind, _ in TABLES.values())) for key in kind.model_fields})


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_study_is_refused_or_can_be_built(tmp_path_factory, data):
    rows = TEXT.splitlines()
    for _ in range(data.draw(st.integers(1, 2))):
        at = data.draw(st.sampled_from([k for k, row in enumerate(rows) if " = " in row]))
        key = data.draw(st.just(rows[at].split()[0]) | st.sampled_from(KEYS))
        rows[at] = data.draw(st.sampled_from(["", *(f"{key} = {v}" for v in (*VALUES, "2026-06-15", "09:00:00"))]))
    try:
        study = read_study(write(study_file(tmp_path_factory.getbasetemp() / "any"), "\n".join(rows)))
    except InputError as error:
        assert all(fault.file and fault.message for fault in error.faults)
    else:
        problem = build_problem(study)
        assert (problem.sources.q_min <= problem.sources.q_max).all()
        assert all(device.allowed.shape[1] >= 1 for device in problem.devices)


def test_plain_study_imports_no_heavy_library(tmp_path):
    code = "import sys, varplan; varplan.read_study(sys.argv[1]); print({'pandas', 'openpyxl'} & sys.modules.keys())"
    run = subprocess.run([sys.executable, "-c", code, study_file(tmp_path)], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "set()"


def test_every_key_and_limit_is_in_the_manual():
    manual = (DOCS / "study-file.md").read_text(encoding="utf-8")
    sections = manual.split("\n## ")
    kinds = {
        "Main keys": Settings,
        "[limits]": Limits,
        "[load_model]": varplan.LoadModel,
        "[forecast_format]": ForecastFormat,
    }
    for title, kind in (kinds | {f"[[{key}]]": kind for key, (kind, _) in TABLES.items()}).items():
        text = "".join(section for section in sections if title in section.partition("\n")[0])
        assert [key for key in kind.model_fields if f"`{key}`" not in text] == [], title
    limits = {name: value for name, value in vars(errors).items() if name.startswith("MAX_")}
    assert [
        name for name, value in limits.items() if f"{value // (10**6 if 'BYTES' in name else 1):,}" not in manual
    ] == []


@pytest.mark.parametrize("page", ["study-file.md", "forecasts.md"])
def test_examples_in_the_manual_have_only_known_keys(tmp_path, page):
    blocks = re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        text = block if "network" in tomllib.loads(block) else HEAD + block
        faults = refusal(read_study, write(tmp_path / "study.toml", text)).faults
        assert {fault.message for fault in faults} == {"there is no such file"} and len(faults) >= 2
