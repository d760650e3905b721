"""CGMES, XIIDM and UCTE networks through pypowsybl, and the archives that they and RAW files come in."""

from varplan.formats.powsybl.read import read_powsybl

__all__ = ["read_powsybl"]
