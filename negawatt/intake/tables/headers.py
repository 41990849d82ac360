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
    "usagepointid lclid mpan nmi esiid serviceagreementid said serviceaccountid serviceaccount serviceid premiseid "
    "premise siteid customerid custid accountid accountnumber accountno account acctid acct id",
    "timestamp": "datetime dateandtime readingtime readtime readdatetime readingdatetime intervaltime intervaldatetime "
    "localtime localdatetime datetimelocal timestamplocal observationtime obstime validtime valid dttm ts tstp",
    "date": "readdate readingdate usagedate intervaldate eventdate localdate tradedate oprdt excludeddate day",
    "time": "timeofday",
    "hour": "hr",
    "hour_ending": "he hourend hrending hrend endhour oprhr",
    "hour_beginning": "hb hourbegin hourstart hourstarting starthour",
    "start": "starttime startdatetime startsat starttimestamp intervalstart intervalstarttime intervalbeginning "
    "periodstart eventstart eventstarttime begin begintime from",
    "end": "endtime enddatetime endsat endtimestamp intervalend intervalendtime intervalending periodend periodending "
    "eventend eventendtime stop finish to",
    "notified_at": "notified notification notificationtime notificationdatetime notice noticetime notifiedon",
    "channel": "direction flowdirection flow energydirection",
    "unit": "units uom unitofmeasure",
    "lca": "localcapacityarea lcaname capacityarea",
    "station_id": "station weatherstation weatherstationid stationcode wxstation stn stationname",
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
    "airtemperaturec tmpc degc celsius",
    "temperature": "temp airtemperature airtemp drybulb drybulbtemperature",
    "humidity": "relativehumidity rh rhum relh humiditypct",
    "irradiance": "ghi ghiwm2 irradiancewm2 solarradiation globalhorizontalirradiance",
    "mw": "loadmw systemload systemloadmw demandmw load demand",
    "customers": "enrollment enrolment participants accounts customercount",
    "customers_low": "low lowcase lowcustomers lowenrollment enrollmentlow",
    "customers_high": "high highcase highcustomers highenrollment enrollmenthigh",
    "case": "enrollmentcase enrollmentscenario forecastcase scenario",
    "year": "forecastyear",
    "scenario": "weatherscenario weatheryear",
}


def column_name(header: str) -> str:
    """A header as tables spell it: ` Rate Class` is `rate_class`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).casefold()).strip("_")


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """The column that a setting names, in whatever case and spacing."""
    return next((column for column in columns if column_name(column) == column_name(name)), None)


def squash(header: str) -> str:
    return column_name(header).replace("_", "")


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
        bare = re.sub(r"\(.*\)|[\W_](utc|gmt|[pmce]st)\W*$", "", header, flags=re.IGNORECASE)
        found = self._meanings.get(squash(header))
        if found is None and (found := self._meanings.get(squash(bare))):
            return found[0] + 100, found[1]
        return found

    def score(self, cells: Sequence[str]) -> int:
        """How many of its columns a row names."""
        return len({found[1] for cell in cells if cell[:60].strip() and (found := self._meaning(cell[:200]))})

    def names(self, file: str, headers: Sequence[str]) -> list[str]:
        """The name of each column; empty where it has no header."""
        names = [column_name(header) or header.strip() for header in headers]
        claims = sorted((*found, at) for at, header in enumerate(headers) if (found := self._meaning(header)))
        taken: dict[str, int] = {}
        for rank, column, at in claims:
            if column not in taken:
                taken[column], names[at] = rank, column
            elif taken[column] == rank:
                raise InputError(file, f"two columns are headed {headers[at].strip()}", "Remove or rename one.")
            elif names[at] == column:
                names[at] = f"{column}_unused"
        return names


def find_header(rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> tuple[tuple[int, int], int]:
    """How well the likeliest header among a file's first rows fits, and where it is."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    scores = [vocabulary.score(row[:200]) for row in rows]
    if not any(scores):
        return (0, max(filled, default=0)), next((at for at, n in enumerate(filled) if 2 * n > max(filled)), 0)
    at = max(range(len(rows)), key=lambda at: (scores[at], filled[at], -at))
    return (scores[at], filled[at]), at
