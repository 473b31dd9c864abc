from itertools import count

import pytest


@pytest.fixture
def log(tmp_path):
    """Writes lines or bytes to a new file."""
    numbers = count()

    def write(*lines, name=None):
        path = tmp_path / (name or f"{next(numbers)}.log")
        is_binary = lines and isinstance(lines[0], bytes)
        path.write_bytes(lines[0] if is_binary else "".join(f"{each}\n" for each in lines).encode())
        return path

    return write
