"""The JSON payloads of protocol version 1, and the limits on them."""

from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from controller.community.alarms import Alarm
from controller.community.errors import InputError, shown
from controller.community.files import describe
from controller.community.intervals import iso
from controller.community.state import LONG_AGO_HOURS
from controller.community.units import MAX_KWH, Amount, Price

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_AHEAD_SECONDS = 48 * 3600
MAX_PRICES = 2000
_YEAR_2200 = 7_258_118_400


def _seconds(value: object, info: ValidationInfo) -> int:
    if isinstance(value, int) and info.context is None:
        return value
    try:
        time = datetime.fromisoformat(value) if isinstance(value, str) else None
    except ValueError:
        time = None
    if time is None or time.tzinfo is None:
        raise ValueError(f"should be ISO 8601 with an offset, such as 2026-01-15T08:00:00Z, not {shown(value)}")
    if time.microsecond or not 0 <= time.timestamp() < _YEAR_2200:
        raise ValueError(f"should be a whole second between 1970 and 2200, not {shown(value)}")
    return int(time.timestamp())


# Seconds since 1970 in the program, and ISO 8601 on the wire.
Instant = Annotated[
    int,
    BeforeValidator(_seconds),
    PlainSerializer(iso, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Signed = Annotated[float, Field(ge=-MAX_KWH, le=MAX_KWH)]
Label = Annotated[str, Field(max_length=80)]
Quality = Literal["measured", "estimated", "missing"]
Following = Literal["order", "local_rule", "own_control"]


class Part(BaseModel):
    """Frozen and strictly typed, so that `null`, `NaN` and text are no numbers. Unknown fields are ignored."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Payload(Part):
    v: Literal[1] = 1

    def encode(self) -> str:
        return self.model_dump_json(exclude_none=True)

    @classmethod
    def decode(cls, data: bytes | str) -> Self:
        """Read a payload; a bad one raises `InputError` with the field and the cause."""
        if len(data) > MAX_PAYLOAD_BYTES:
            raise InputError(f"the payload has {len(data)} bytes; send at most {MAX_PAYLOAD_BYTES}")
        try:
            return cls.model_validate_json(data, context="wire")
        except ValidationError as error:
            raise InputError(describe(error)) from None


class Demand(Part):
    """What a microgrid expects to use and harvest in one interval."""

    start: Instant
    electric_load_kwh: Amount
    heat_load_kwh: Amount
    pv_kwh: Amount
    solar_heat_kwh: Amount

    @property
    def series(self) -> tuple[float, float, float, float]:
        return self.electric_load_kwh, self.heat_load_kwh, self.pv_kwh, self.solar_heat_kwh


class ChpHistory(Part):
    """A CHP as the interval will find it."""

    running: bool
    for_hours: float = Field(default=LONG_AGO_HOURS, ge=0)
    electric_kw: Amount | None = None


class NodeAlarm(Part):
    kind: Literal["meter_silent", "meter_sign"]
    message: str = Field(max_length=500)


class Report(Demand, Payload):
    """A node's report for the interval to be dispatched."""

    stored_kwh: dict[Label, Signed] | None = None
    unavailable: Annotated[list[Label], Field(max_length=1000)] | None = None
    chps: dict[Label, ChpHistory] | None = None
    forecast: Annotated[list[Demand], Field(max_length=2016)] | None = None
    alarms: Annotated[list[NodeAlarm], Field(max_length=20)] | None = None
    watching: bool | None = Field(default=None, description="Its plant will not follow the order.")


class UnitPower(Part):
    """Positive supplies, negative draws."""

    electric_kw: float
    heat_kw: float


class Span(Part):
    start: Instant
    end: Instant

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end should be after start")
        return self


class Setpoints(Span, Payload):
    """What each unit is to do from `start` to `end`. PV is limited only where `pv_limit_kw` is given."""

    units: dict[str, UnitPower]
    pv_limit_kw: Amount | None = None


class ElectricTrade(Part):
    buy_kwh: float
    sell_kwh: float
    send_kwh: float
    receive_kwh: float
    price: float


class HeatTrade(Part):
    send_kwh: float
    receive_kwh: float
    price: float


class Trades(Span, Payload):
    """What a microgrid buys from and sells to the grid, and sends to and receives from its neighbours."""

    electric: ElectricTrade
    heat: HeatTrade


class Intent(Span):
    units: dict[str, UnitPower]
    stored_kwh: dict[str, float]
    electric_price: float
    heat_price: float


class Outlook(Payload):
    """The rest of the plan that was made for `start`. It is no order, and the next plan replaces it."""

    start: Instant
    intervals: list[Intent]


class UnitEnergy(Part):
    """Positive was supplied, negative was drawn."""

    electric_kwh: Signed
    heat_kwh: Signed


class Metered(Payload):
    """What really happened in an interval. A value that is not known is left out, never sent as zero."""

    start: Instant
    electric_load_kwh: Amount | None = None
    heat_load_kwh: Amount | None = None
    pv_kwh: Amount | None = Field(default=None, description="What was harvested, after any curtailment.")
    solar_heat_kwh: Amount | None = None
    units: dict[Label, UnitEnergy] = Field(default_factory=dict)
    electric_exchange_kwh: Signed | None = Field(default=None, description="Import less export.")
    heat_exchange_kwh: Signed | None = Field(default=None, description="Heat received less heat sent.")
    quality: dict[Label, Quality] = Field(
        default_factory=dict, description="By field name, or units.NAME. A value with no mark is measured."
    )
    following: Following | None = None


class Ack(Payload):
    """The metered values for `start` are stored, and the node may forget them."""

    start: Instant


class Refusal(Payload):
    """Why a message was refused. `topic` is its last level."""

    topic: str
    reason: str
    start: Instant | None = None


class PriceSpan(Span):
    buy: Price
    sell: Price


class Prices(Payload):
    """Grid prices per kWh, at any resolution."""

    prices: list[PriceSpan] = Field(max_length=MAX_PRICES)


class AlarmNotice(Payload):
    kind: str
    message: str
    advice: str
    start: Instant | None = None
    microgrid: str | None = None

    @classmethod
    def of(cls, alarm: Alarm) -> Self:
        return cls(**asdict(alarm), advice=alarm.advice)

    @property
    def fields(self) -> dict[str, str]:
        """Its JSON fields, for a log line or the dashboard."""
        return self.model_dump(mode="json", exclude={"v"}, exclude_none=True)
