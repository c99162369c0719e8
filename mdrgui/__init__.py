"""View and restore images whose pixels are tensors, distributions, phases, directions or orientations.

The names in `__all__` are the whole Python interface. Submodules and `mdrgui_engine` are internal.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from mdrgui.version import __version__ as __version__
from mdrgui_engine.errors import InputError

__all__ = ["Image", "InputError", "Result", "load", "restore", "save"]

if _TYPE_CHECKING:
    from mdrgui.api import Result, load, restore, save
    from mdrgui.image import Image
else:

    def __getattr__(name: str) -> object:
        """NumPy and SciPy are loaded on first use, which the command line may never come to."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module("mdrgui.api"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
