"""Carrying on another site's case, when it has led to one of this site's own users.

A visitor's or a hidden login's upstream ID there is a hashedID here. Nothing is reversed until
this site's officers have approved a case of their own.
"""

from collections import defaultdict

from satosa_plugins.errors import NotFound
from satosa_plugins.incidents.client import Client
from satosa_plugins.incidents.desk import Desk
from satosa_plugins.incidents.messages import Redeemed, Redemption, Report
from satosa_plugins.saml.names import COMMUNITY, HIDDEN_LOGIN


def follow(
    desk: Desk, client: Client, reference: str, reporter: str, reason: str | None
) -> list[str]:
    """The references of the new cases."""
    redeemed = Redeemed.read(client.send(f"/idp/cases/{reference}/redeem", Redemption()))
    by_audience: dict[str, list[str]] = defaultdict(list)
    with desk.database.reading() as connection:
        for user in redeemed.users:
            # The reversible store keeps no qualifier.
            audience = user.sp_name_qualifier or desk.records.service_of(connection, user.id)
            # The other site must not be able to report in a real service's name.
            if audience == HIDDEN_LOGIN or audience.startswith(f"{COMMUNITY}:"):
                by_audience[audience].append(user.id)
    if not by_audience:
        raise NotFound("the case has no one whom this site vouched for")
    facts = {
        "reason": reason or redeemed.reason,
        "reporter": reporter,
        "description": f"Follows the approved case {reference} at {client.url}.",
    }
    return [
        desk.report(audience, Report.read(facts | {"hashed_ids": ids})).reference
        for audience, ids in by_audience.items()
    ]
