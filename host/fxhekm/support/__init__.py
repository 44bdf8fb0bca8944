"""What every part needs: errors, safe writing, the cache, threads, the compiler and the style of plots.

__init__.pyi lists what the other packages may take. None of it is public.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
