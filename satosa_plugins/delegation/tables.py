"""Keys are MACs and contents are sealed. `due` is on a schedule that no login moves."""

from sqlalchemy import BigInteger, Column, Text

from satosa_plugins.persons.rows import sealed_table
from satosa_plugins.storage.due import due_column

links = sealed_table(
    "links",
    # Of the account at the source, which vouches for one person at a time.
    Column("subject", Text, nullable=False, unique=True),
    # In milliseconds; 0 unless a worker is fetching.
    Column("lease", BigInteger, nullable=False),
)
consents = sealed_table("consents", due_column())
# Tokens that their source has yet to be told to revoke.
revocations = sealed_table("revocations", due_column())
