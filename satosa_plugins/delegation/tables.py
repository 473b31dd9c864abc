"""Keys are MACs and contents are sealed. `due` is on a schedule that no login moves."""

from sqlalchemy import BigInteger, Column, Table, Text

from satosa_plugins.storage.database import schema

links = Table(
    "links",
    schema,
    Column("id", Text, primary_key=True),
    # Of the account at the source, which vouches for one person at a time.
    Column("subject", Text, nullable=False, unique=True),
    Column("sealed", Text, nullable=False),
    # In milliseconds; 0 unless a worker is fetching.
    Column("lease", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

consents = Table(
    "consents",
    schema,
    Column("id", Text, primary_key=True),
    Column("sealed", Text, nullable=False),
    Column("due", BigInteger, nullable=False, index=True),
    sqlite_with_rowid=False,
)

# Tokens that their source has yet to be told to revoke.
revocations = Table(
    "revocations",
    schema,
    Column("id", Text, primary_key=True),
    Column("sealed", Text, nullable=False),
    Column("due", BigInteger, nullable=False, index=True),
    sqlite_with_rowid=False,
)
