"""From a design to C headers, projects and firmware images.

__init__.pyi lists the names. Each is loaded when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
