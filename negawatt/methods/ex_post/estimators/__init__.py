"""The estimators that use controls. Each module names its `METHOD`, and lists its `VARIANTS` with the default first."""

import importlib
import pkgutil

from negawatt.methods.ex_post.estimator import Estimator


def find_methods() -> dict[str, dict[str, Estimator]]:
    """Each method's variants, by name."""
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    return {module.METHOD: module.VARIANTS for module in modules}
