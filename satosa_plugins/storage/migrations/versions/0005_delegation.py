"""Links to sources, consents, and tokens to revoke."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def _sealed_table(name: str, *columns: sa.Column[Any]) -> None:
    key, sealed = (
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("sealed", sa.Text, nullable=False),
    )
    op.create_table(name, key, sealed, *columns, sqlite_with_rowid=False)


def upgrade() -> None:
    _sealed_table(
        "links",
        sa.Column("subject", sa.Text, nullable=False, unique=True),
        sa.Column("lease", sa.BigInteger, nullable=False),
    )
    for name in ("consents", "revocations"):
        _sealed_table(name, sa.Column("due", sa.BigInteger, nullable=False, index=True))
