"""Lines, impedances and series capacitors."""

import math
from dataclasses import replace

from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.shunts import thyristor_siemens
from varplan.formats.pandapower.tables import Row
from varplan.model.network import Branch, PiModel


def loading_share(row: Row) -> float:
    """How much of its rated current a branch may carry. To pandapower, a limit of zero is none."""
    percent = row.optional("max_loading_percent", no_limit=1)
    if percent is not None and percent < 0:
        row.fault("max_loading_percent", f"must not be negative, but is {percent:g}")
    return 1.0 if percent is None else percent / 100 or math.inf


def with_allowed_share(branch: Branch, share: float) -> Branch:
    """The share limits the plan, but a loading is still counted from the whole rating."""
    whole = branch.rating_from_mva, branch.rating_to_mva
    if share == 1:
        return branch
    return replace(branch, rating_from_mva=share * whole[0], rating_to_mva=share * whole[1], rated_mva=whole)


def add_lines(draft: Draft) -> None:
    radians_per_second = 2 * math.pi * draft.net.settings(draft.faults).positive("f_hz", 50.0)
    for row in draft.rows("line"):
        start, end = draft.bus_of(row, "from_bus"), draft.bus_of(row, "to_bus")
        if not row.faulty and not math.isclose(start.base_kv, end.base_kv):
            draft.warn(row.id, "its buses differ in vn_kv; as in pandapower, it also transforms between the two")
        base_ohm, km, parallel = draft.impedance_base_ohm(start), row.positive("length_km"), row.positive("parallel", 1)
        ohm_per_km = complex(row.number("r_ohm_per_km") * _warming(draft, row), row.number("x_ohm_per_km"))
        siemens_per_km = row.number("g_us_per_km", 0.0) * 1e-6 + 1e-9j * radians_per_second * row.number("c_nf_per_km")
        series, shunt = ohm_per_km * km / parallel / base_ohm, siemens_per_km * km * parallel * base_ohm / 2
        rated_ka = row.optional("max_i_ka", no_limit=1) or math.inf
        if rated_ka < 0:
            row.fault("max_i_ka", f"must not be negative, but is {rated_ka:g}")
        mva_per_kv = math.sqrt(3) * rated_ka * parallel * row.positive("df", 1.0)
        branch = Branch(
            row.id,
            start.id,
            end.id,
            PiModel(series.real, series.imag, shunt.real, shunt.imag, shunt.real, shunt.imag),
            row.name,
            rating_from_mva=mva_per_kv * start.base_kv,
            rating_to_mva=mva_per_kv * end.base_kv,
            rating_is_current=True,
            in_service=row.state("in_service"),
        )
        draft.add_branch(row, with_allowed_share(branch, loading_share(row)), "x_ohm_per_km", open_at_dead_bus=True)


def _warming(draft: Draft, row: Row) -> float:
    if not draft.options.line_temperature:
        return 1.0
    per_kelvin = (row.optional("alpha") or 0.0) if row.has("alpha") else 4e-3
    return 1 + per_kelvin * (row.number("temperature_degree_celsius") - 20)


def add_impedances(draft: Draft) -> None:
    for row in draft.rows("impedance"):
        start, end = draft.bus_of(row, "from_bus"), draft.bus_of(row, "to_bus")
        in_service, scale = row.state("in_service"), draft.base_mva / row.positive("sn_mva")
        series = []
        for part in "rx":
            forward = row.number(f"{part}ft_pu")
            if not math.isclose(forward, row.number(f"{part}tf_pu", forward), abs_tol=1e-12) and in_service:
                row.fault(f"{part}tf_pu", f"differs from {part}ft_pu; an asymmetric impedance cannot be modelled")
            series.append(forward * scale)
        shunts = [row.number(column, 0.0) / scale for column in ("gf_pu", "bf_pu", "gt_pu", "bt_pu")]
        branch = Branch(row.id, start.id, end.id, PiModel(*series, *shunts), row.name, in_service=in_service)
        draft.add_branch(row, branch, "xft_pu")


def add_series_capacitors(draft: Draft) -> None:
    for row in draft.rows("tcsc"):
        start, end = draft.bus_of(row, "from_bus"), draft.bus_of(row, "to_bus")
        if not row.state("in_service"):
            continue
        if row.flag("controllable"):
            draft.warn(row.id, "held at its saved firing angle; it does not control its flow")
        siemens = thyristor_siemens(row, row.number("thyristor_firing_angle_degree")) or 1e-12
        pi = PiModel(0.0, -1 / siemens / draft.impedance_base_ohm(start))
        draft.add_branch(row, Branch(row.id, start.id, end.id, pi, row.name), "x_l_ohm")
