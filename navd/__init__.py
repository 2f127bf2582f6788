"""navd, a navigation daemon.

The public Python surface is `navd.client`, `navd.protocol` and `navd.__version__`. Every other
module is internal and may change in any release.
"""

__version__ = "0.3.0"
