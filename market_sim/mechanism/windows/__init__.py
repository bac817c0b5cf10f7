"""The tests of an EV's reports against its bid, one a file."""

import importlib
import pkgutil

# Importing a window registers it, so a new one needs no list edited.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
