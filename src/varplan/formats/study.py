"""The study file."""

import tomllib
from pathlib import Path

from varplan.formats.forecast import read_forecast
from varplan.formats.network import read_network
from varplan.model.study import Capacitor, Generator, Hold, Limits, Outage, Study, Svg, TapChanger


def read_study(path: str | Path, forecast: str | Path | None = None) -> Study:
    path = Path(path)
    data = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    return Study(
        network=read_network(path.parent / data["network"]),
        forecast=read_forecast(forecast or path.parent / data["forecast"]),
        loss_price=data.get("loss_price"),
        active_power=data.get("active_power", "scheduled"),
        limits=Limits(**data.get("limits", {})),
        tap_changers=tuple(TapChanger(**table) for table in data.get("tap_changer", ())),
        capacitors=tuple(Capacitor(**table) for table in data.get("capacitor", ())),
        svgs=tuple(Svg(**table) for table in data.get("svg", ())),
        generators=tuple(Generator(**table) for table in data.get("generator", ())),
        outages=tuple(Outage(**table) for table in data.get("outage", ())),
        holds=tuple(Hold(**table) for table in data.get("hold", ())),
        file=str(path),
    )
