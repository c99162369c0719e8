"""View and restore images whose pixels are tensors or distributions.

The names in `__all__` are the whole Python interface. Submodules and `mdrgui_engine` are internal.
"""

from mdrgui.api import Result, load, restore, save
from mdrgui.image import Image
from mdrgui.version import __version__ as __version__
from mdrgui_engine.errors import InputError

__all__ = ["Image", "InputError", "Result", "load", "restore", "save"]
