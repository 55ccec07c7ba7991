"""`[mail]` and `[notices]`: how the site sends e-mail, and who hears when it needs attention."""

from typing import Annotated, Literal

from pydantic import Field, SecretStr

from csms.config.fields import Name, Strict


class MailConfig(Strict):
    host: Name
    port: Annotated[int, Field(ge=1, le=65535)] = 587
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: Name | None = None
    password: SecretStr | None = None
    sender: Name


class NoticesConfig(Strict):
    emails: list[Name] = Field(default_factory=list)
    apprise: list[SecretStr] = Field(default_factory=list)
