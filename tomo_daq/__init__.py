"""Live quantum state tomography.

The exports are listed in `__init__.pyi` and load on first use, so that the pytest plugin and
`tomo-daq --help` pay for none of them.
"""

import lazy_loader

from tomo_daq import old_paths

old_paths.install()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
