"""The payment rules, one a file."""

import importlib
import pkgutil

# Importing a rule registers it, so a new one needs no list edited. The paper's are listed first.
_PAPERS = ("full", "no_penalty", "vcg_only", "none")
for _module in (*_PAPERS, *(module.name for module in pkgutil.iter_modules(__path__))):
    importlib.import_module(f"{__name__}.{_module}")
