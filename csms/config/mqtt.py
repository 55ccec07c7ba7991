"""`[mqtt]`: the broker, and what the server does on it."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from csms.config.fields import Name, Strict


def _one_topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError("name one topic, without the wildcards + and #")
    if not topic.isprintable() or topic != topic.strip():
        raise ValueError("a topic has no control characters, and no space at either end")
    return topic


def _root(topic: str) -> str:
    if topic.startswith("$") or not topic.strip("/"):
        raise ValueError('give a topic that does not start with $, such as "csms"')
    return topic.rstrip("/")


Topic = Annotated[str, Field(min_length=1, max_length=512), AfterValidator(_one_topic)]
Root = Annotated[Topic, AfterValidator(_root)]


class MqttConfig(Strict):
    host: Name
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    user: Name | None = None
    password: SecretStr | None = None
    tls: bool = False
    tls_ca: Path | None = None
    prefix: Root = "csms"
    discovery: Root | None = None
    commands: bool = False

    @field_validator("host")
    @classmethod
    def _only_a_host(cls, host: str) -> str:
        if host.count(":") == 1 or not host.isprintable() or set(host) & set("/@ []"):
            raise ValueError(
                'give a name or address alone, such as "broker.local";'
                " port, user and tls have keys of their own"
            )
        return host

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password is not None and self.user is None:
            raise ValueError("password needs user")
        if self.tls_ca is not None and not self.tls:
            raise ValueError("tls_ca needs tls = true")
        return self
