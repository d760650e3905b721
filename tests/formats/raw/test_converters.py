"""DC lines and FACTS devices of a RAW file."""

from math import cos, pi, radians, sqrt

import numpy as np
import pytest
from support.raw import (
    LOAD_BUS_PU,
    bus,
    generator,
    line,
    magnitudes,
    read,
    refusal,
    warned,
)

TWO_GRIDS = {"bus": [bus(1, 3), bus(2, 3)], "gen": [generator(), generator(2)], "line": [], "load": []}


def converter(number, angles="15,15", rest=""):
    return f"{number},2,{angles},0,8,110,1.8,1,1.5,0.5,0.01{rest}"


def powers(network):
    return [complex(load.p_mw, load.q_mvar) for load in network.loads]


@pytest.mark.parametrize(
    ("schedule", "mw"),
    [
        ("1,10,-250,500", (252.5, -250)),
        ("1,10,252.5,500", (252.5, -250)),
        ("2,10,500,500", (252.5, -250)),
        ("1,10,250,500,0,10", (250, -247.5)),
        ("0,10,250,500", ()),
    ],
)
def test_two_terminal_schedule(tmp_path, schedule, mw):
    network = read(tmp_path, dc=[f"'DC',{schedule}", converter(1), converter(2)], **TWO_GRIDS)
    assert np.real(powers(network)) == pytest.approx(mw)
    assert [load.id for load in network.loads] == ["hvdc:LccConverter-1-DC", "hvdc:LccConverter-2-DC"][: len(mw)]


@pytest.mark.parametrize(("angles", "is_clamped"), [("15,15", True), ("40,5", False)])
def test_converter_draws_the_q_of_its_power_factor(tmp_path, angles, is_clamped):
    """The textbook's cos(phi) = Vd / Vd0 is within 2% of the exact Q."""
    network = read(tmp_path, dc=["'DC',2,10,500,500", converter(1, angles), converter(2, angles)], **TWO_GRIDS)
    for power, dc_kv in zip(powers(network), (505, 500), strict=True):
        ideal_kv = (dc_kv + 3 / pi * 16 * 0.5) / cos(radians(15)) if is_clamped else 3 * sqrt(2) / pi * 2 * 198
        assert power.imag == pytest.approx(0.5 * sqrt(ideal_kv**2 - dc_kv**2), rel=0.02)


def multi_terminal(negative_pole=0):
    converters = [converter(number, rest=f",{setpoint}") for number, setpoint in ((1, 252.5), (2, 500), (3, -99.6))]
    return [f"'M',3,3,2,1,2,0,{negative_pole}", *converters, "1,1", "2,2", "3,3", "1,2,'1',1,10", "2,3,'1',1,10"]


def test_multi_terminal_line(tmp_path):
    grids = TWO_GRIDS | {"bus": [bus(1, 3), bus(2, 3), bus(3)], "line": [line(2, 3)]}
    assert np.real(powers(read(tmp_path, mtdc=multi_terminal(), **grids))) == pytest.approx([252.5, -150, -99.6])
    assert "line 'M' has two poles" in refusal(tmp_path, mtdc=multi_terminal(3), **grids)


def test_vsc_line_with_losses_and_a_power_factor(tmp_path):
    converters = ["1,1,1,100,1.0,100,0.2,0,60,0,1,30,-20", "2,2,2,49,-0.8,0,0,500"]
    holder, feeder = read(tmp_path, vsc=["'V',1,2", *converters], **TWO_GRIDS).sources[2:]
    assert (holder.id, holder.p_mw) == ("hvdc:VscConverter-1-V", pytest.approx(-50.2))  # 500 A
    assert (holder.vm_pu, holder.q_min_mvar, holder.q_max_mvar, holder.s_max_mva) == (1, -20, 30, 60)
    assert (feeder.p_mw, feeder.q_min_mvar, feeder.q_max_mvar) == pytest.approx((49, -36.75, -36.75))


def test_statcom_holds_its_bus(tmp_path):
    network = read(tmp_path, facts=["'S',2,0,1,0,0,1.02,50"])
    assert (network.sources[1].id, network.sources[1].q_max_mvar) == ("svc:FactsDevice-S", 50)
    assert magnitudes(network)[1] == pytest.approx(1.02)


def test_series_devices(tmp_path):
    network = read(tmp_path, line=[], facts=["'Z',1,2,3,0,0,1,0,,,,,,,,,0.01,0.25"])
    assert magnitudes(network)[1] == pytest.approx(LOAD_BUS_PU, abs=5e-6)
    network = read(tmp_path, facts=["'F',1,2,1,20,8,1,0"])
    assert magnitudes(network)[1] == pytest.approx(1)
    assert warned(network, "scheduled flow", "FactsDevice-F")
    assert "'F' is in mode 4" in refusal(tmp_path, facts=["'F',1,2,4"])
    assert "GNE device 'G'" in refusal(tmp_path, gne=["'G','MODEL',1,2,0,0,0"])
