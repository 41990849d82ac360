"""Recognizes headers, whatever their case, spacing or common synonym."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from negawatt.errors import InputError

# In order of preference. Spaces and punctuation do not count.
SYNONYMS = {
    "meter_id": "meter meternumber meterno meternum mtrid servicepointid servicepoint spid sdpid usagepoint "
    "usagepointid lclid mpan mprn nmi recorderid recorder esiid serviceagreementid said serviceaccountid "
    "serviceaccount serviceid premiseid "
    "premise siteid customerid custid accountid accountnumber accountno account acctid acct id",
    "timestamp": "datetime dateandtime readingtime readtime readdatetime readingdatetime intervaltime intervaldatetime "
    "localtime localdatetime datetimelocal timestamplocal observationtime obstime validtime valid dttm ts tstp",
    "date": "readdate readingdate usagedate intervaldate eventdate localdate tradedate oprdt operday operatingday "
    "excludeddate day",
    "time": "timeofday hhmm",
    "hour": "hr hh",
    "hour_ending": "he hourend hrending hrend endhour oprhr",
    "hour_beginning": "hb hourbegin hourstart hourstarting starthour",
    "start": "starttime startdatetime startsat starttimestamp intervalstart intervalstarttime intervalbeginning "
    "periodstart intervalstarttimegmt eventstart eventstarttime begin begintime from",
    "end": "endtime enddatetime endsat endtimestamp intervalend intervalendtime intervalending periodend periodending "
    "eventend eventendtime stop finish to",
    "notified_at": "notified notification notificationtime notificationdatetime notice noticetime notifiedon",
    "channel": "direction flowdirection flow energydirection channelid channelnumber channelname nmisuffix",
    "duration": "intervallength intervalminutes intervalduration durationminutes durationmin minutes",
    "unit": "units uom unitofmeasure",
    "lca": "localcapacityarea lcaname capacityarea",
    "station_id": "station weatherstation weatherstationid stationcode wxstation stn stationname stnid climateid "
    "locationid",
    "enrolled_on": "enrolled enrollmentdate enrolmentdate enrolldate enrolleddate dateenrolled joinedon joindate",
    "left_on": "left unenrolledon unenrollmentdate unenrolldate deenrollmentdate deenrolldate disenrollmentdate "
    "exitdate dateleft leftdate",
    "program_year": "py",
    "weight": "sampleweight samplingweight",
    "fsl_kw": "fsl firmservicelevel firmservicelevelkw",
    "naics": "naicscode",
    "programs": "otherprograms",
    "program": "programname",
    "temp_f": "temperaturef tempdegf temperaturedegf tempfahrenheit temperaturefahrenheit drybulbf airtempf "
    "airtemperaturef tmpf degf fahrenheit",
    "temp_c": "temperaturec tempdegc temperaturedegc tempcelsius temperaturecelsius drybulbc airtempc "
    "airtemperaturec tmpc degc celsius t2m",
    "temperature": "temp airtemperature airtemp drybulb drybulbtemperature temperature2m outdoortemperature "
    "outdoorairtemperature outsidetemperature oat",
    "humidity": "relativehumidity rh rhum relh humiditypct relhum relativehumidity2m rh2m",
    "irradiance": "ghi ghiwm2 irradiancewm2 solarradiation globalhorizontalirradiance allskysfcswdwn",
    "mw": "loadmw systemload systemloadmw demandmw load demand integratedload totalload systemtotal total",
    "customers": "enrollment enrolment participants accounts customercount",
    "customers_low": "low lowcase lowcustomers lowenrollment enrollmentlow",
    "customers_high": "high highcase highcustomers highenrollment enrollmenthigh",
    "case": "enrollmentcase enrollmentscenario forecastcase scenario",
    "year": "forecastyear",
    "scenario": "weatherscenario weatheryear",
}

_STARTS, _ENDS = {"start", "starting", "begin", "beginning"}, {"end", "ending"}
_TIMES = {"time", "datetime", "timestamp", "stamp", "dttm"}
_AROUND_TIMES = set(
    "usage read reading interval energy consumption delivered received period and of the local meter bucket "  # noqa: SIM905
    "measurement observation obs sample operating delivery trade settlement event date hour".split()
)
_ZONE_SUFFIX = r"(?:[\W_]|(?<=[a-z])(?=(?-i:[A-Z]{3})))(utc|gmt|lst|[pmce][sdp]t|aest|ces?t)\W*$"
_TIME_NAMES = {"timestamp", "date", "time", "start", "end", "hour", "hour_ending", "hour_beginning"}
_GUESSED = 300
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}"


def column_name(header: str) -> str:
    """A header as tables spell it: ` Rate Class` is `rate_class`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).casefold()).strip("_")


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """The column that a setting names, in whatever case and spacing."""
    return next((column for column in columns if column_name(column) == column_name(name)), None)


def squash(header: str) -> str:
    return column_name(header).replace("_", "")


def header_words(header: str) -> set[str]:
    """The words of a header, also where it runs them together as `StartTime`."""
    return set(column_name(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header)).split("_")) - {""}


def marks_end(header: str) -> bool | None:
    """Whether a time's header says that it ends its interval, or starts it. None if it says neither."""
    words = header_words(header.partition("(")[0] if header.startswith(("start (", "end (")) else header)
    return bool(words & _ENDS) if bool(words & _ENDS) != bool(words & _STARTS) else None


def _time_column(header: str) -> str | None:
    """The column meant by a header that no list holds, such as `USAGE_START_TIME` or `Read Date and End Time`."""
    words = header_words(header)
    has_time, edge = bool(words & _TIMES), marks_end(header)
    if not words <= _STARTS | _ENDS | _TIMES | _AROUND_TIMES:
        return None
    if edge is not None and (has_time or words & {"date", "interval", "period"}):
        return ("end" if edge else "start") + "_date" * ("date" in words and not has_time)
    if has_time:
        return "time" if words & {"date", *_TIMES} == {"time"} else "timestamp"
    return "date" if "date" in words else None


@dataclass(frozen=True)
class Vocabulary:
    """The columns that an input may have."""

    columns: Sequence[str]
    renames: Mapping[str, str] = field(default_factory=dict)
    """The header that the study says holds a column."""
    literal: Sequence[str] = ()
    """Columns that the study names, which keep its spelling and are no synonym of another."""

    @cached_property
    def _meanings(self) -> dict[str, tuple[int, str]]:
        meanings = {}
        for column in self.columns:
            for rank, word in enumerate(SYNONYMS.get(column, "").split(), 1):
                meanings[word] = (rank, column)
        meanings |= {squash(column): (0, column) for column in (*self.columns, *self.literal)}
        wanted = (*self.columns, *self.literal)
        return meanings | {squash(header): (-1, name) for name, header in self.renames.items() if name in wanted}

    def _meaning(self, header: str) -> tuple[int, str] | None:
        # A zone or a format may follow the name, as in `Timestamp (UTC)` or `Date (MM/DD/YYYY)`.
        if (found := self._meanings.get(squash(header))) or header[:1].isdigit():
            return found
        bare = re.sub(rf"\(.*\)|\[.*\]|{_ZONE_SUFFIX}", "", header, flags=re.IGNORECASE)
        # Of one time in two zones, that in UTC is never in doubt.
        is_local = not re.search(r"(?i)utc|gmt", header)
        if found := self._meanings.get(squash(bare)):
            return found[0] + 100 + 50 * is_local, found[1]
        column = _time_column(bare) if "timestamp" in self.columns or "start" in self.columns else None
        return (_GUESSED + is_local, column) if column and column in self.columns else None

    def score(self, cells: Sequence[str]) -> int:
        """How many of its columns a row names."""
        return len(self.columns_in(cells))

    def columns_in(self, cells: Sequence[str]) -> set[str]:
        return {found[1] for cell in cells if cell[:60].strip() and (found := self._meaning(cell[:200]))}

    def names(self, file: str, headers: Sequence[str]) -> list[str]:
        """The name of each column; empty where it has no header."""
        names = [column_name(header) or header.strip() for header in headers]
        claims = sorted((*found, at) for at, header in enumerate(headers) if (found := self._meaning(header)))
        taken: dict[str, int] = {}
        for rank, column, at in claims:
            if column not in taken:
                taken[column], names[at] = rank, column
            elif taken[column] == rank < _GUESSED:
                raise InputError(file, f"two columns are headed {headers[at].strip()}", "Remove or rename one.")
            elif names[at] == column:
                names[at] = f"{column}_unused"
        return names


def find_header(rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> tuple[tuple[int, int], int]:
    """How well the likeliest header among a file's first rows fits, and where it is."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    named = [vocabulary.columns_in(row[:200]) for row in rows]
    scores = list(map(len, named))
    if not any(scores):
        return (0, max(filled, default=0)), next((at for at, n in enumerate(filled) if 2 * n > max(filled)), 0)
    # The header of a series names its times. Notes such as `Unit,kWh` do not, or else give a date: `Start,7/1/2019`.
    is_timed = [
        "timestamp" in vocabulary.columns
        and bool(names & _TIME_NAMES)
        and not any(re.search(_DATE, cell) for cell in row[:4])
        for names, row in zip(named, rows, strict=True)
    ]
    at = max(range(len(rows)), key=lambda at: (scores[at] + 1.5 * is_timed[at], filled[at], -at))
    return (scores[at], filled[at]), at
