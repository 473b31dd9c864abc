"""JSON messages, checked on the way in."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from satosa_plugins.errors import BadMessage, Refusal
from satosa_plugins.web.reply import Reply

JSON = "application/json"

# In base64url.
Bytes32 = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{42}[AEIMQUYcgkosw048]$")]
Signature = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{86}$")]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        """Many carry an upstream ID, a password or a blinding factor."""
        return []

    @classmethod
    def read(cls, data: bytes | Mapping[str, Any]) -> Self:
        try:
            if isinstance(data, bytes):
                return cls.model_validate_json(data or b"{}")
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
        # The name of an unknown field is the sender's text, so it is not repeated.
        field = next((str(part) for part in first["loc"] if part in cls.model_fields), "the body")
        raise BadMessage(f"{field}: {first['msg'].removeprefix('Value error, ')}")

    def reply(self, status: int = 200) -> Reply:
        return Reply(self.model_dump_json().encode(), status, JSON)


class Nothing(Message):
    pass


class Problem(Message):
    error: str
    log_reference: str


def refusal_reply(refusal: Refusal, shown: str | None = None) -> Reply:
    refusal.log()
    problem = Problem(error=shown or refusal.cause, log_reference=refusal.reference)
    return problem.reply(refusal.http_status)
