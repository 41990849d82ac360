"""What every section of `study.toml` has in common."""

from fnmatch import fnmatchcase
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, field_validator


class Section(BaseModel):
    """A table of `study.toml`. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class FileSection(Section):
    """A section about reading files. Its field `files` gives some of them settings of their own."""

    @field_validator("files", check_fields=False)
    @classmethod
    def _known_settings(cls, files: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for pattern, own in files.items():
            if shared := own.keys() & {"files", "load"}:
                raise ValueError(f"{shared.pop()} cannot differ between files")
            try:
                cls.model_validate(own)
            except ValidationError as error:
                problem = error.errors()[0]
                cause = "is not a setting" if problem["type"] == "extra_forbidden" else f"is wrong: {problem['msg']}"
                raise ValueError(f"for {pattern}, {problem['loc'][0]} {cause}") from None
        return files

    def for_file(self, file: str) -> Self:
        """The settings that apply to one file. A pattern matches the end of its path; a later one wins."""
        values, own = self.model_dump(), dict[str, Any]()
        for pattern, settings in values["files"].items():
            if names_file(pattern, file):
                own |= settings
        return self.model_validate(values | own | {"files": {"*": own} if own else {}})

    def insists_on(self, name: str) -> bool:
        """After `for_file`: whether a setting was given for this very file, and so outranks what the file says."""
        return any(name in own for own in self.model_dump(include={"files"})["files"].values())


def names_file(pattern: str, file: str) -> bool:
    """Whether a name, or a pattern with `*` and `?`, fits the end of a file's path."""
    return fnmatchcase(f"/{file}".lower(), f"*/{pattern}".lower().replace("[", "[[]"))


def _known_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as America/Los_Angeles") from None
    return name


Timezone = Annotated[str, AfterValidator(_known_timezone)]
