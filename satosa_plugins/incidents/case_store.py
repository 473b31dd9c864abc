"""Cases in the database, sealed under a key that only the incident role has.

Login nodes write to the same database. They must be unable to read a case or to approve one.
"""

import json
from dataclasses import asdict

from sqlalchemy import ColumnElement, Connection, select

from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import Unavailable
from satosa_plugins.incidents.case import OPEN_STATES, Case, no_such_case
from satosa_plugins.incidents.tables import cases

IS_OPEN = cases.c.state.in_(OPEN_STATES)


class CaseStore:
    def __init__(self, secret: Secret) -> None:
        self._box = Box(secret, "case")

    def save(self, connection: Connection, case: Case) -> None:
        fields = asdict(case)
        row = {name: fields[name] for name in ("reference", "sp", "state", "reported", "expires")}
        row["document"] = self._box.seal(json.dumps(fields).encode(), case.reference)
        self.delete(connection, case)
        connection.execute(cases.insert(), row)

    def delete(self, connection: Connection, case: Case) -> None:
        connection.execute(cases.delete().where(cases.c.reference == case.reference))

    def load(self, connection: Connection, reference: str) -> Case:
        for case in self.find(connection, cases.c.reference == reference):
            return case
        raise no_such_case()

    def find(
        self,
        connection: Connection,
        *conditions: ColumnElement[bool],
        offset: int = 0,
        limit: int | None = None,
    ) -> list[Case]:
        """Newest first."""
        query = select(cases.c.reference, cases.c.document).where(*conditions)
        query = query.order_by(cases.c.reported.desc(), cases.c.reference)
        rows = connection.execute(query.offset(offset).limit(limit))
        return [self._opened(*row) for row in rows]

    def _opened(self, reference: str, document: str) -> Case:
        try:
            return Case(**json.loads(self._box.open(document, reference)))
        except ValueError:
            raise Unavailable("a case was changed outside this site, or its key differs") from None
