"""Decides which columns of a meter table give each channel, where a download has several kinds of energy."""

from collections.abc import Mapping
from typing import NamedTuple

from negawatt.errors import InputError
from negawatt.intake.meters.headers import CHANNEL_OF_ROLE, preference, role_of, unit_in
from negawatt.intake.meters.readings import CHANNELS
from negawatt.intake.tables.headers import header_words, squash

_DELIVERED, _RECEIVED, _BATTERY, _INVERTER = range(len(CHANNELS))
CHANNELS_FIX = (
    'Say what each column holds under [meters] in study.toml: channels = { "HEADER" = "delivered" }. The choices are '
    "delivered (from the grid), received (sent to it), net, battery, inverter, home (all that the site uses) and "
    "ignore."
)


class Value(NamedTuple):
    """A column of readings."""

    column: int
    channel: int = 0
    factor: float = 1.0
    meter_id: str | None = None
    end_s: int | None = None
    """The second of the day at which its interval ends, in a row that is a whole day."""
    rarely_filled: bool = False
    """Whether it is for the extra autumn hour, so that a blank is no reading at all."""
    plus: tuple[tuple[int, float], ...] = ()
    """Other columns that are added to it, each with its factor."""
    only_positive: bool = False
    """Whether it is one direction of a net flow, and so zero while the flow is the other way."""

    @property
    def terms(self) -> list[tuple[int, float]]:
        return [(self.column, self.factor), *self.plus]


Terms = list[tuple[int, float]]


def channel_values(file: str, headers: Mapping[int, str], told: Mapping[int, str]) -> list[Value]:
    """A value for each channel that some numeric columns give. Factors are only signs, until units are known.

    `told` is the role that the settings give a column. The grid's own columns come first. Failing them, what a site
    takes from the grid is what it uses less its solar and battery output.
    """
    roles = _Roles(file, headers, told)
    battery = roles.take("battery") + _negated(roles.take("charge"))
    has_grid_use = roles.has("import", "usage", "consumption") and not roles.has("home")
    # Beside consumption alone, utilities say generation for what the meter received.
    generation = "export" if has_grid_use and not roles.has("export") else "solar"
    roles.rename("generation", generation)
    solar, exported = roles.take("solar"), roles.take("export")
    sums = {_RECEIVED: exported, _BATTERY: battery, _INVERTER: solar or roles.take("inverter")}
    own_use = ("home", "consumption") if solar else ("home",) * bool(battery or exported)
    net: Terms = []
    if roles.has("import") or not (solar or battery or roles.has(*own_use)):
        sums[_DELIVERED] = roles.take("import") if roles.has("import") and (solar or exported) else roles.drawn()
    elif roles.has("net"):
        net = roles.take("net")
    elif roles.has("usage") or not roles.has(*own_use):
        sums[_DELIVERED] = roles.drawn()
    elif exported and not (roles.has("home") and (solar or battery)):
        header = headers[roles.take(*own_use)[0][0]].strip()
        raise InputError(
            file, f"{header} could be all that the site uses, or only what it draws from the grid", CHANNELS_FIX
        )
    else:
        net = roles.take(*own_use) + _negated(solar + battery)
    values = {channel: _value(terms, channel) for channel, terms in sums.items() if terms}
    if net:
        values[_DELIVERED] = _value(net + exported, _DELIVERED)._replace(only_positive=True)
        values.setdefault(_RECEIVED, _value(_negated(net), _RECEIVED)._replace(only_positive=True))
    return [values[channel] for channel in sorted(values)]


def is_energy(header: str) -> bool:
    """Whether a header names a unit of energy or power, and not a price for one."""
    return unit_in(header) is not None and not is_about_something_else(header)


def is_about_something_else(header: str) -> bool:
    """Whether a header names what downloads list beside the readings, such as cost, quality or the weather."""
    words = {word.removesuffix("s") for word in header_words(header)}
    return bool(words & _OTHER_THINGS) or any(sign in header for sign in "$£€%°")


_OTHER_THINGS = set(
    "cost price rate tariff tax usd gbp eur aud cent dollar bill note comment quality statu flag estimated estimate "  # noqa: SIM905
    "source tou period season holiday weekday dow day week month year temp temperature humidity co2 carbon emission "
    "volt voltage current amp frequency factor pf kvar kvarh kva kvah soc remaining capacity revision updated address "
    "gas city holder unnamed index".split()
)


class _Roles:
    """The columns that could play each role."""

    def __init__(self, file: str, headers: Mapping[int, str], told: Mapping[int, str]) -> None:
        self.file, self.headers, self.told = file, headers, told
        self.columns: dict[str, list[int]] = {}
        for at, header in headers.items():
            role = told.get(at) or ("import" if squash(header) == "kwh" else role_of(header))
            if role in CHANNEL_OF_ROLE:
                self.columns.setdefault(role, []).append(at)

    def has(self, *roles: str) -> bool:
        return any(role in self.columns for role in roles)

    def rename(self, role: str, to: str) -> None:
        if role in self.columns:
            self.columns.setdefault(to, self.columns.pop(role))

    def take(self, *roles: str) -> Terms:
        """The columns of the first of some roles that has any."""
        return self._plainest(next((self.columns[role] for role in roles if role in self.columns), []))

    def drawn(self) -> Terms:
        """The columns of energy drawn from the grid, at a site where nothing else can have supplied it."""
        return self._plainest([at for role, own in self.columns.items() if not CHANNEL_OF_ROLE[role] for at in own])

    def _plainest(self, found: list[int]) -> Terms:
        """Those that the settings name, or else the one with the plainest header."""
        if named := [at for at in found if at in self.told]:
            return [(at, 1.0) for at in named]
        best = [at for at in found if preference(self.headers[at]) == min(preference(self.headers[at]) for at in found)]
        if len(best) > 1:
            cause = f"both {self.headers[best[0]].strip()} and {self.headers[best[1]].strip()} could hold the readings"
            raise InputError(self.file, cause, CHANNELS_FIX)
        return [(at, 1.0) for at in best]


def _negated(terms: Terms) -> Terms:
    return [(at, -sign) for at, sign in terms]


def _value(terms: Terms, channel: int) -> Value:
    return Value(terms[0][0], channel, terms[0][1], plus=tuple(terms[1:]))
