"""SpiceyPy, which is loaded only when it is first used: most commands never do."""

import lazy_loader

spiceypy = lazy_loader.load("spiceypy")
