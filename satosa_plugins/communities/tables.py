"""Every column but `sealed` and `due` is a MAC."""

from sqlalchemy import Column, Table, Text

from satosa_plugins.persons.rows import sealed_table
from satosa_plugins.storage.due import due_column

# For `due`.
NEVER = 2**62


def _of_a_community(name: str) -> Table:
    return sealed_table(name, Column("community", Text, nullable=False, index=True), due_column())


# At the issuer's provider. A closed community's row stays, so that its name is not used again.
communities = sealed_table("communities", Column("owner", Text, index=True))
invitations = _of_a_community("invitations")
members = _of_a_community("members")

# At the holder's provider. A token that is on its way back has no owner and no slot.
holdings = sealed_table(
    "holdings", Column("owner", Text, index=True), Column("slot", Text, unique=True), due_column()
)

# At the service's provider.
gates = sealed_table("gates")
