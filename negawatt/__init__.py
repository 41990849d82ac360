"""Measures what demand response programs deliver.

`ex_post` estimates event impacts from frames or files, `read_meters` reads meter files of any layout, `Study` runs a
study folder, and `open_results` reads its results.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from negawatt.errors import DataWarning, InputError
from negawatt.moved import keep_old_paths
from negawatt.version import VERSION

__all__ = ["DataWarning", "InputError", "Study", "ex_post", "open_results", "read_meters"]
__version__ = VERSION
keep_old_paths()

if TYPE_CHECKING:
    from negawatt.api import Study, ex_post, open_results, read_meters
else:

    def __getattr__(name: str) -> object:
        """Loads the API when it is first used, so that importing the package loads no data library."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("negawatt.api"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
