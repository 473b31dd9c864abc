"""The keys that IdPs seal upstream IDs with."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "sealing_keys",
        sa.Column("key_id", sa.Text, primary_key=True),
        sa.Column("idp", sa.Text, nullable=False),
        sa.Column("wrapped", sa.Text),
        sa.Column("added", sa.BigInteger, nullable=False),
        sa.Column("retired", sa.BigInteger),
        sqlite_with_rowid=False,
    )
