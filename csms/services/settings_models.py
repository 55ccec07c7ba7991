"""What the API says about settings."""

from datetime import datetime

from pydantic import BaseModel, Field

from csms.config.sources import Changed
from csms.services.fields import Numbered


class Checked(BaseModel):
    changes: list[str] = Field(description="What would change.")
    warnings: list[str] = Field(description="What is allowed, but probably not meant.")


class RevisionOut(Numbered):
    at: datetime
    author: str
    changes: list[str]
    undoes: int | None
    undone_by: int | None
    can_undo: bool = Field(description="False for an edit of site.toml, and once it is undone.")


class Sources(BaseModel):
    summary: str
    changed: list[Changed] = Field(description="What is in force in place of site.toml's.")
    replaced: list[str] = Field(description="What edits of site.toml did at the last start.")
    fixed: list[str] = Field(description="The keys that cannot be changed while the site runs.")
    languages: dict[str, str] = Field(description="Names of values for `[site] language`.")


class Uploaded(BaseModel):
    periods: int
    starts: datetime
    ends: datetime
    notes: list[str]
