"""River level records to discharge, with an uncertainty and quality flags on every record.

The names in `__all__` are the public interface. `__init__.pyi` says where each lives, and it is imported on
first use, to keep start-up short.
"""

import lazy_loader as _lazy_loader

__version__ = "1.2.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
