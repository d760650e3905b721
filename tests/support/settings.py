"""Other settings, for one test."""

import sys

from varplan.model.settings import SETTINGS


def use_settings(monkeypatch, group, **values):
    import varplan.methods.auto  # noqa: F401
    import varplan.methods.iogrm.method  # noqa: F401

    changed = SETTINGS._replace(**{group: getattr(SETTINGS, group)._replace(**values)})
    for name, module in list(sys.modules.items()):
        if name.startswith("varplan.") and name != "varplan.model.settings" and hasattr(module, "SETTINGS"):
            monkeypatch.setattr(module, "SETTINGS", changed)
