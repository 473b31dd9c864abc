"""Files that stand at the top of the repository and are copied into the wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def shipped_text(relative_path: str) -> str:
    root = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
    return (root / relative_path).read_text(encoding="utf-8")
