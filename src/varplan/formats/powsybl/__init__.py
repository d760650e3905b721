"""PSS/E RAW, CGMES, XIIDM and UCTE networks, through pypowsybl."""

from varplan.formats.powsybl.read import read_powsybl

__all__ = ["read_powsybl"]
