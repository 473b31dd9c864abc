"""Blind keys, the BSS's ledger, and anonymous accounts."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _table(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(name, *columns, sqlite_with_rowid=False)


def _key(name: str, kind: Any = sa.Text) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True)


def upgrade() -> None:
    _table(
        "blind_keys",
        _key("key_id"),
        sa.Column("peer", sa.Text, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("public", sa.LargeBinary, nullable=False),
        sa.Column("wrapped", sa.Text),
    )
    _table(
        "ledger",
        _key("person"),
        _key("idp"),
        sa.Column("blinded", sa.LargeBinary),
        sa.Column("blind_signature", sa.LargeBinary),
        sa.Column("key_id", sa.Text),
        sa.Column("period", sa.Integer),
        sa.Column("nonce", sa.LargeBinary),
        sa.Column("deletion_keys", sa.Text, nullable=False),
        sa.Column("last_reset", sa.LargeBinary),
        sa.Column("wait_until_day", sa.Integer, nullable=False),
    )
    _table("signed_values", _key("digest", sa.LargeBinary))
    _table("spent_tokens", _key("digest", sa.LargeBinary), sa.Column("recovery", sa.Text))
    _table("crowds", _key("name"), sa.Column("size", sa.Integer, nullable=False))
    _table(
        "deletions",
        _key("digest", sa.LargeBinary),
        sa.Column("blind_signature", sa.LargeBinary, nullable=False),
    )
    _table(
        "accounts",
        _key("id"),
        sa.Column("username", sa.Text, nullable=False, unique=True),
        sa.Column("password_hash", sa.Text, nullable=False),
        sa.Column("generation", sa.Integer, nullable=False),
    )
    _table("suspensions", _key("account"), _key("reference"))
    _table("recovery_codes", _key("account"), _key("digest", sa.LargeBinary))
    _table(
        "passkeys",
        _key("id"),
        sa.Column("account", sa.Text, nullable=False, index=True),
        sa.Column("public_key", sa.LargeBinary, nullable=False),
        sa.Column("sign_count", sa.BigInteger, nullable=False),
    )
    _table(
        "failed_logins",
        _key("bucket", sa.Integer),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("wait_until", sa.BigInteger, nullable=False),
    )
