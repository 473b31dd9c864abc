"""SHA-256 for the few short texts of a login.

Python's own code is far smaller than the path through OpenSSL, and so quicker on cold caches.
"""

import hashlib
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def _lean_sha256() -> Any:
    try:
        return import_module("_sha2" if sys.version_info >= (3, 12) else "_sha256").sha256
    except (ImportError, AttributeError):
        return hashlib.sha256


sha256: Callable[[bytes], "hashlib._Hash"] = _lean_sha256()
