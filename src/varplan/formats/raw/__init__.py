"""PSS/E RAW files of versions 29 to 35."""

from varplan.formats.raw.read import read_raw

__all__ = ["read_raw"]
