"""Other settings, for one test."""

import sys


def use_settings(monkeypatch, group, **values):
    import varplan.methods.auto  # noqa: F401
    import varplan.methods.iogrm.method  # noqa: F401

    now = sys.modules["varplan.methods.run"].SETTINGS
    changed = now._replace(**{group: getattr(now, group)._replace(**values)})
    for name, module in list(sys.modules.items()):
        if name.startswith("varplan.") and name != "varplan.model.settings" and hasattr(module, "SETTINGS"):
            monkeypatch.setattr(module, "SETTINGS", changed)
