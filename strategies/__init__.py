"""How EVs bid and report. Import the public names from `market_sim`."""

import importlib
import pkgutil

# Importing a family registers it, so a new one needs no list edited. The baseline is listed first.
for _module in ("truthful", *(module.name for module in pkgutil.iter_modules(__path__))):
    importlib.import_module(f"{__name__}.{_module}")
