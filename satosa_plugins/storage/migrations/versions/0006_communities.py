"""Communities with their invitations and members, holders' tokens, and bound services."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _table(name: str, *columns: sa.Column[Any]) -> None:
    key = sa.Column("id", sa.Text, primary_key=True)
    op.create_table(
        name, key, sa.Column("sealed", sa.Text, nullable=False), *columns, sqlite_with_rowid=False
    )


def _due() -> sa.Column[Any]:
    return sa.Column("due", sa.BigInteger, nullable=False, index=True)


def upgrade() -> None:
    _table("communities", sa.Column("owner", sa.Text, index=True))
    for name in ("invitations", "members"):
        _table(name, sa.Column("community", sa.Text, nullable=False, index=True), _due())
    _table(
        "holdings",
        sa.Column("owner", sa.Text, index=True),
        sa.Column("slot", sa.Text, unique=True),
        _due(),
    )
    _table("gates")
