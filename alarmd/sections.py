"""Reading TOML that people write, with errors that name the key and the fix."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from email.utils import parseaddr
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SecretStr,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from alarmd.helpers.errors import Mistake, suggest
from alarmd.helpers.text import read_text

T = TypeVar("T")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f'unknown key "{key}". {suggest(key, cls.model_fields)}')
        return values


class HostPort(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def read_host_port(value: Any) -> HostPort:
    if isinstance(value, HostPort):
        return value
    host, _, port = str(value).strip().rpartition(":")
    host = host.strip("[]")
    if host.split() != [host] or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f'"{value}" should be an address and port, such as "127.0.0.1:8470"')
    return HostPort(host, int(port))


def _in_site(value: Any, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / Path(str(value)).expanduser()


def _existing(value: Any, info: ValidationInfo) -> Path:
    path = _in_site(value, info)
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def _secret(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return value
    if value.startswith("env:"):
        if not os.environ.get(value[4:]):
            raise ValueError(f"the environment variable {value[4:]} is not set")
        return os.environ[value[4:]]
    if value.startswith("file:"):
        return read_text(_existing(value[5:], info)).strip()
    return value


def as_list(value: object) -> object:
    """For a setting that takes one value or a list of them."""
    return value if isinstance(value, list) else [value]


Address = Annotated[HostPort, BeforeValidator(read_host_port)]
Secret = Annotated[SecretStr, BeforeValidator(_secret)]
# Relative to the site's folder.
SiteFile = Annotated[Path, BeforeValidator(_existing)]
SitePath = Annotated[Path, BeforeValidator(_in_site)]


def one_mailbox(text: str) -> str:
    if (
        not (text.isprintable() and re.fullmatch(r"[!-?A-~]+@[\w.-]+", parseaddr(text)[1], re.ASCII))
        or "," in text.rpartition('"')[2]
    ):
        raise ValueError(f'"{text}" should be one email address')
    return text


Mailbox = Annotated[str, AfterValidator(one_mailbox)]
Mailboxes = Annotated[
    list[Mailbox], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ' Use straight quotes ("), not curly ones.' if {"\u201c", "\u201d"} & set(text) else ""
        raise Mistake(f"{path} is not valid TOML: {error}.{hint}") from error


def validate(shape: type[T], values: Any, path: Path, *, under: str = "") -> T:
    if get_origin(shape) is list and isinstance(values, dict):
        raise Mistake(f"{path}: write [[{under}]] with double brackets, since there can be several.")
    try:
        return TypeAdapter(shape).validate_python(values, context={"folder": path.parent})
    except ValidationError as error:
        raise Mistake("\n".join(_explain(e, path, under) for e in error.errors())) from None


def _explain(error: ErrorDetails, path: Path, under: str) -> str:
    parts = [f"#{part + 1}" if isinstance(part, int) else part for part in error["loc"]]
    key = ".".join(filter(None, [under, *parts]))
    message = "is required" if error["type"] == "missing" else error["msg"].removeprefix("Value error, ")
    return f"{path}: {key}{': ' if key else ''}{message}"


def key_names(shape: Any) -> list[str]:
    """The keys of a section, or of a list of sections."""
    shape = get_args(shape)[0] if get_origin(shape) is Annotated else shape
    model = get_args(shape)[0] if get_origin(shape) is list else shape
    return list(model.model_fields)


def merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both_tables else value
    return merged


def load_folders(shape: type[T], *folders: Path) -> dict[str, T]:
    """Each TOML file by its name. One in a later folder, such as the site's, replaces an earlier one."""
    paths = [path for folder in folders for path in sorted(folder.glob("*.toml"))]
    # A site's own files may change while alarmd runs. Those that it ships cannot, so they are read once.
    return {
        path.stem.lower(): (_load_once if path.is_relative_to(_SHIPPED) else _load)(shape, path)
        for path in paths
    }


def _load(shape: type[T], path: Path) -> T:
    return validate(shape, read_toml(path), path)


_load_once: Callable[[Any, Path], Any] = cache(_load)
_SHIPPED = Path(__file__).parents[1] / "adapters"
