"""The libraries that only some uses need, and how to get each. `pyproject.toml` has the same ranges."""

REQUIREMENTS = {
    "dask": "dask[distributed]>=2024.8",
    "pandapower": "pandapower>=3.4,<3.6",
    "pypowsybl": "pypowsybl>=1.16.1,<1.18",
    "pyscipopt": "pyscipopt>=5.4.1",
    "simbench": "simbench>=1.6.2",
}
_ALONG_WITH = {"simbench": ("pandapower",)}  # which it would otherwise bring in any version


def needs(library: str) -> str:
    """The end of a message. Its command works however varplan itself was installed."""
    wanted = " ".join(f'"{REQUIREMENTS[name]}"' for name in (library, *_ALONG_WITH.get(library, ())))
    return f"needs {library}; install it with: pip install {wanted}"
