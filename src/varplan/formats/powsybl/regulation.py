"""The terminal voltages at which sources meet their targets at other buses, by PowSyBl's load flow."""

import copy
from dataclasses import replace
from typing import Any

from varplan.formats.drafting.draft import REMOTE_CONTROL, Draft
from varplan.formats.powsybl.library import Model, collected_log, import_pypowsybl, without_native_access_notice


def settle_remote_control(model: Model, draft: Draft, slacks: list[str], use_load_models: bool) -> None:
    """Replaces each remote target by a local one. A plan chooses voltages anew; this is as saved."""
    remote = [key for key in draft.remote_regulators if key in draft.sources]
    solved_kv = _terminal_kv(model, [draft.powsybl_ids[key] for key in slacks], use_load_models) if remote else {}
    for key in remote:
        source = draft.sources[key]
        kv = solved_kv.get(draft.powsybl_ids[key], 0.0)
        if kv > 0:
            draft.sources[key] = replace(source, vm_pu=kv / draft.bus(source.bus).base_kv)
        how = "the terminal voltage that meets their target as saved" if kv > 0 else "their target, in p.u., locally"
        draft.note(REMOTE_CONTROL.format(how), key)


def _terminal_kv(model: Model, slacks: list[str], use_load_models: bool) -> dict[str, float]:
    """By injection, its voltage in PowSyBl's load flow of a copy, with remote control; NaN where that fails."""
    pypowsybl = import_pypowsybl()
    with collected_log(), without_native_access_notice():
        try:
            network = copy.deepcopy(model.network)
            buses = network.get_injections()["bus_id"]
            network.update_buses(id=(ids := list(network.get_buses().index)), v_mag=[float("nan")] * len(ids))
            parameters = _plain_flow(pypowsybl.loadflow, list(buses[slacks]), use_load_models)
            pypowsybl.loadflow.run_ac(network, parameters, "OpenLoadFlow")
        except pypowsybl.PyPowsyblError:
            return {}
    return dict(buses.map(network.get_buses()["v_mag"]))


def _plain_flow(loadflow: Any, slack_buses: list[str], use_load_models: bool) -> Any:
    """The settings of the power flow as saved: ordinary slack buses, no limits on Q, every device at rest."""
    return loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        transformer_voltage_control_on=False,
        shunt_compensator_voltage_control_on=False,
        phase_shifter_regulation_on=False,
        twt_split_shunt_admittance=False,
        use_reactive_limits=False,
        distributed_slack=False,
        read_slack_bus=False,
        hvdc_ac_emulation=False,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(slack_buses),
            "voltageRemoteControl": "true",
            "newtonRaphsonConvEpsPerEq": "1e-8",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "useLoadModel": str(use_load_models).lower(),
            "svcVoltageMonitoring": "false",
        },
    )
