"""An invented grid in the layout of any RAW version. A source feeds 20 MW and 8 Mvar over 0.01 + j0.25."""

import numpy as np
import pytest

from varplan import InputError, read_network
from varplan.ac.powerflow import saved_power_flow

LOAD_BUS_PU = 0.97619
TRANSFORMER = "trafo:T-1-2-1"
_SECTIONS = (
    "bus load shunt gen line switch trafo area dc vsc table mtdc section zone transfer owner facts switched gne machine"
)


def bus(number, kind=1, kv=110, vm=1.0, va=0.0, version=33):
    if version <= 30:
        return f"{number},'B{number}',{kv},{kind},0,0,1,1,{vm},{va},1"
    return f"{number},'B{number}',{kv},{kind},1,1,1,{vm},{va}"


def generator(number=1, p=20, qt=99, qb=-99, vs=1.0, ireg=0, stat=1, share=100, wind="", version=33):
    node, base_load = ("0,", "0,") if version >= 35 else ("", "")
    return (
        f"{number},'1',{p},0,{qt},{qb},{vs},{ireg},{node}100,0,1,0,0,1,{stat},{share},99,0,{base_load}1,1,,,,,,,{wind}"
    )


def line(start=1, end=2, r=0.01, x=0.25, rest="0,0,0,0,1", version=33):
    ratings = "'L',60" + ",0" * 11 if version >= 34 else "60,0,0"
    return f"{start},{end},'1',{r},{x},0,{ratings},{rest}"


def winding(ratio=1.0, kv=0, angle=0, cod=1, limits="1.1,0.9", count=17, table=0, version=33):
    ratings = "60" + ",0" * (11 if version >= 34 else 2)
    return f"{ratio},{kv},{angle},{ratings},{cod},0,{'0,' * (version >= 35)}{limits},1.03,1.0,{count},{table}"


def transformer(codes="1,1,1,0,0", impedance="0.01,0.25,100", second="1.0,0", **first):
    return f"1,2,0,'1',{codes},2,'T1',1\n{impedance}\n{winding(**first)}\n{second}"


def raw_text(version=33, header=None, **sections):
    """Sections are lists of records, and replace the grid's own."""
    records = {
        "bus": [bus(1, 3, version=version), bus(2, kv=20, version=version)],
        "load": ["2,'1',1,1,1,20,8"],
        "gen": [generator(version=version)],
        "trafo": [] if "line" in sections else [transformer(version=version)],
    } | sections
    names = [name for name in _SECTIONS.split() if name != "switch" or version >= 34]
    if version <= 30:
        names = [name for name in names[: names.index("switched")] if name != "shunt"]
        names.insert(names.index("table"), "switched")
    elif version >= 34:
        names.insert(0, "system")
    body = "".join("".join(f"{record}\n" for record in records.get(name, [])) + "0 / end\n" for name in names)
    return f"{header or f'0, 100.0, {version}'}\ninvented\n\n{body}" + "Q\n" * (version > 30)


def read_text(tmp_path, text):
    (tmp_path / "grid.raw").write_text(text)
    return read_network(tmp_path / "grid.raw")


def read(tmp_path, version=33, **sections):
    return read_text(tmp_path, raw_text(version, **sections))


def refusal(tmp_path, version=33, **sections):
    with pytest.raises(InputError) as caught:
        read(tmp_path, version, **sections)
    assert all(fault.file.endswith("grid.raw") for fault in caught.value.faults)
    return str(caught.value)


def magnitudes(network):
    return np.abs(saved_power_flow(network).voltage)


def warned(network, words, element=""):
    return any(words in warning and element in warning for warning in network.warnings)
