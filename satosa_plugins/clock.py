"""Units of time, in seconds."""

import time

HOUR, DAY = 3600, 86400


def today() -> int:
    """Days since 1970, in UTC."""
    return int(time.time() // DAY)
