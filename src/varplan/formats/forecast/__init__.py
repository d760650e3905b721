"""Forecasts from CSV, XLSX or a DataFrame: cells, then the table's layout, then its times and its values."""

from varplan.formats.forecast.read import read_forecast

__all__ = ["read_forecast"]
