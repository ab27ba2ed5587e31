"""What every table of a scenario has in common."""

import re
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WrapValidator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from districtsim.core.errors import suggest
from districtsim.core.registry import is_registered
from districtsim.scenarios.messages import TableError

_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}
_DURATION = re.compile(
    r"(\d{1,9}(?:\.\d+)?)\s*(d|h|min|s)(?:ays?|ours?|rs?|utes?|ec|econds?|(?<=min)s)?"
)


Phase = Literal["a", "b", "c", "abc", "rotate"]


def key_error(key: str, problem: str) -> PydanticCustomError:
    """An error about one key of the table being checked. The message starts with the key."""
    return PydanticCustomError("key", "{problem}", {"key": key, "problem": problem})


class Section(BaseModel):
    """A table of a scenario. Its attribute docstrings describe its keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **keys):
            try:
                super().__init__(**keys)
            except ValidationError as failure:
                raise TableError.of(failure, type(self).__name__.removesuffix("Settings")) from None

        # Without this mark, pydantic would make the tables inside a table through `__init__` too.
        __init__.__pydantic_base_init__ = True

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        if isinstance(table, dict) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise key_error(str(key), f"is not a known key. {suggest(str(key), known)}")
        return table


def _refuse_truth(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def parse_duration(value: object) -> timedelta:
    """A whole number of seconds from text such as "15min", "1h" or "2d"."""
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, str) and (match := _DURATION.fullmatch(value.strip().lower())):
        seconds = round(float(match[1]) * _SECONDS[match[2]], 6)
    else:
        raise ValueError('it must be a duration with its unit, such as "15min", "1h" or "2d"')
    if not 1 <= seconds <= 1e10 or seconds % 1:
        raise ValueError("it must be a whole number of seconds, from 1 s to 300 years")
    return timedelta(seconds=seconds)


def format_duration(duration: timedelta) -> str:
    """The shortest spelling in hours, minutes or seconds."""
    seconds = duration.total_seconds()
    unit = next((u for u in ("h", "min") if seconds % _SECONDS[u] == 0), "s")
    return f"{seconds / _SECONDS[unit]:.12g}{unit}"


def _parse_moment(value: object) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value).strip())
    except ValueError:
        moment = None
    if moment is None or not isinstance(value, str | date):
        raise ValueError('it must be a date or time such as "2024-06-01" or "2024-06-01 08:00"')
    if not 1900 <= moment.year <= 2200:
        raise ValueError("it must lie between the years 1900 and 2200")
    return moment


def check_timezone(name: str) -> str:
    """The name itself, if it is a known time zone."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('it must be an IANA time zone, such as "Europe/Berlin" or "UTC"') from None
    return name


def check_class_name(name: object) -> object:
    """The name of a class, or the class itself. It is looked up when a run needs it."""
    if isinstance(name, str | type):
        return name
    raise ValueError('it must be a built-in name, "file.py:ClassName" or, in Python, a class')


ClassName = Annotated[Any, PlainValidator(check_class_name, json_schema_input_type=str)]
Duration = Annotated[timedelta, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
Moment = Annotated[
    datetime, BeforeValidator(_parse_moment), PlainSerializer(lambda at: at.isoformat(sep=" "))
]
Timezone = Annotated[str, AfterValidator(check_timezone)]
Number = Annotated[float, Field(ge=-1e12, le=1e12), BeforeValidator(_refuse_truth)]
Positive = Annotated[float, Field(gt=0, le=1e12), BeforeValidator(_refuse_truth)]
NotNegative = Annotated[float, Field(ge=0, le=1e12), BeforeValidator(_refuse_truth)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_refuse_truth)]
Efficiency = Annotated[float, Field(ge=0.01, le=1), BeforeValidator(_refuse_truth)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_refuse_truth)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


def or_registered(contract: str) -> WrapValidator:
    """Beside the built-in names of a contract's implementations, accept any that is registered."""
    return WrapValidator(
        lambda name, built_in: name if is_registered(contract, name) else built_in(name)
    )
