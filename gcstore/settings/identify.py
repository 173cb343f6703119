"""Settings of the step that names features."""

from typing import Annotated, Literal

from msgspec import Meta

from gcstore.settings.processing import Section


class IdentifySettings(Section, frozen=True):
    method: Annotated[Literal["spectrum"], Meta(description="How features are named.")] = "spectrum"
