"""Independent solves on one process, on local workers or on a Dask cluster."""
