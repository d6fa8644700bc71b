"""Turbulence closures. Each file here holds one, and is found by its ``name``."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
