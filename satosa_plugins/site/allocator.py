"""Returns to the system the memory that parsing a large document has left free."""

from contextlib import suppress


def give_back_free_memory() -> None:
    """glibc keeps what is freed between blocks in use. Elsewhere this does nothing."""
    with suppress(OSError, ImportError, AttributeError):
        # Python can be built without it.
        import ctypes

        ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
