"""Says what each kind of issue is, how much it touches and what to do, in plain sentences."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from negawatt.intake.quality.descriptions import some_of

if TYPE_CHECKING:
    from negawatt.intake.quality.issues import Issue

_AS_TEXT = "Export the ids again as text."
_GAP = "Each leaves its hour a gap."
# `{reading}` counts the issue's rows as that noun, and `{was|were}` agrees with it. `{whose}` counts the customers.
_SENTENCES = {
    "missing_value": "{row}{whose} {has|have} no value, and {was|were} left out.",
    "unreadable_value": f"{{reading}}{{whose}} {{is not a number|are not numbers}}, and {{was|were}} left out. {_GAP}",
    "unreadable_time": "{reading} {has|have} a time that cannot be read, and {was|were} left out.",
    "missing_meter_id": "{reading} {has|have} no meter id, and {was|were} left out.",
    "nonexistent_time": "{row}{whose} {falls|fall} in the hour that the clock skips in spring ({action}).",
    "duplicate_reading": "{reading}{whose} {repeats|repeat} another exactly, and {was|were} counted once.",
    "duplicate_row": "{row} {repeats|repeat} another exactly, and {was|were} counted once.",
    "conflicting_readings": "{reading}{whose} {shares|share} a time with a different value in the same file, so "
    "neither "
    "was used. Put the right ones in a file with `corrected` in its name.",
    "restated_reading": "{reading}{whose} {was|were} {action}. If the wrong file won, put `corrected` in the right "
    "one's name.",
    "coarser_correction": "{reading}{whose} {was|were} replaced by readings of a longer interval. If the new ones are "
    "as short as the old, give them an end column, or set interval_minutes for the file under [meters.files].",
    "interval_from_other_files": "{reading}{whose} {was|were} {action}, like those meters' other readings, though they "
    "are further apart. If they cover longer, set interval_minutes for the file under [meters.files].",
    "incomplete_hour": "{reading}{whose} {is|are} in hours that lack another reading. Those hours are gaps, so that "
    "no load is understated.",
    "off_grid_time": "{reading}{whose} {does|do} not fall on the meter's intervals, and {was|were} left out.",
    "interval_too_long": "{reading}{whose} {covers|cover} more than an hour, and {was|were} left out.",
    "unknown_interval": "{reading}{whose} {was|were} left out, because nothing shows how long an interval is meant.",
    "not_electricity": "Gas, water or another quantity that is not electric energy was skipped.",
    "ignored_channel": "{reading} {was|were} skipped, as meters.channels says.",
    "estimated_reading": "{reading} {is|are} marked by the sender as estimated or substituted, and {was|were} kept.",
    "hour_25_is_last": "Hour 25 was read as the last hour of the autumn day. If it is the repeated hour, set "
    'meters.hour_25 = "repeated".',
    "repeated_hour_absent": "The hour that autumn repeats comes only once for {meter}, so the repeat is a gap. If the "
    "file stays in standard time all year, set standard_time = true for it under [meters.files].",
    "standard_time_assumed": "Summer times were read as standard time, as the file labels them, which is an hour "
    "behind "
    "the clock. If they are clock time, set standard_time = false under [meters]; if not, set it to true for this "
    "file.",
    "zone_label_in_doubt": "Times labelled as standard time were read as the time on the clock, in any season. If "
    "they are standard time in summer too, write each with its offset, such as -08:00.",
    "zone_differs_from_setting": "Times were {action}, which the file names, and not in the zone of meters.timezone.",
    "unused_energy_column": "{column} of energy {was|were} not read, so the load may be too low. In meters.channels, "
    'give each a channel, or "ignore".',
    "unused_column": "{other column} of numbers {was|were} not needed.",
    "grid_energy_derived": "The file gives all that the site used, so grid energy was worked out from that and its "
    "solar "
    'and battery output. If the column is already what came from the grid, call it "delivered" in meters.channels.',
    "consumption_beside_solar": "Rows labelled as consumption were read as energy from the grid, though the file also "
    'has solar. If they are all that the site used, export its grid energy instead; if not, map them to "delivered" in '
    "meters.channels.",
    "likely_running_total": "The readings only climb, like the total on a meter's face, and were kept as they are. "
    "Export the energy of each interval instead.",
    "exports_peak_oddly": "Exports peak far from noon. Unless they are from batteries, the times are in another zone: "
    "set timezone for the file under [meters.files].",
    "temperature_peaks_oddly": "The daily temperature at {station} peaks hours away from the afternoon. If the times "
    "are "
    "in another zone, set weather_timezone for the file under [inputs.files].",
    "no_final_line_end": "The last line has no line end, so its number may be cut short. Check that the file is whole.",
    "encoding_assumed": "Text that is not Unicode was read as Windows (cp1252). If names look wrong, set "
    "inputs.encoding.",
    "totals_row": "{row} of totals {was|were} skipped.",
    "note_row": "{row} of notes {was|were} skipped.",
    "repeated_header": "{repeated header} {was|were} skipped.",
    "not_data": "{document} {was|were} not read.",
    "unknown_file": "{file} {is|are} not an input that negawatt knows, and {was|were} not read. Check the name and "
    "folder.",
    "unused_file_setting": "{pattern} under meters.files or inputs.files {fits|fit} no file. Check the spelling.",
    "sheet_skipped": "{sheet} {has|have} no header that is recognized, and {was|were} skipped.",
    "unknown_column": "A column is not in the customers file, so it limits nothing and was ignored.",
    "no_such_customers": "{row} {is|are} limited to a value that no customer has, and so {applies|apply} to no one.",
    "meter_not_in_customers": "{meter} with readings {is|are} not in the customers file, and {counts|count} in no "
    "estimate.",
    "customer_without_readings": "{customer} {has|have} no readings in a program year. Any who are enrolled still "
    "count in its events, by default at their group's mean impact.",
    "no_participant_readings": "No participant has a reading, so nothing can be estimated. Check that the ids in the "
    "meter files are those in the customers file.",
    "id_lost_leading_zeros": f"{{meter}} did not match a customer, because leading zeros are lost. {_AS_TEXT}",
    "id_has_decimal_point": f"{{meter}} did not match a customer, because the id was saved as a number. {_AS_TEXT}",
    "id_has_separators": f"{{meter}} did not match a customer, because of thousands separators. {_AS_TEXT}",
    "id_in_scientific_notation": f"{{id}} cannot be matched, because Excel has cut the digits. {_AS_TEXT}",
    "id_differs_in_case": "{meter} did not match a customer, because letter case differs. Spell the ids alike.",
    "blank_weight": "{customer} {has|have} a blank weight among others that are weighted, and {counts|count} as 1, so "
    "totals may be too low. Fill in the weight, with 1 for a customer who stands only for itself.",
    "left_without_enrolling": "{customer} {has|have} left_on but no enrolled_on, and {is|are} in the control pool. "
    "Fill "
    "in enrolled_on for any who took part.",
    "row_from_another_year": "{customer row} {was|were} taken from another program year.",
    "spelling_unified": "{value} that differed from others only in case or spacing {was|were} respelled.",
    "long_event": "{event} {lasts|last} over two days, and {was|were} kept. Check the end.",
    "event_without_meter_data": "{event} {has|have} no meter data, and {is|are} not estimated.",
    "weather_gap": "{hour} of weather {was|were} missing, in gaps of up to 6 hours, and {was|were} interpolated.",
    "long_weather_gap": "{hour} of weather {is|are} missing on days with meter data, in gaps too long to fill. Models "
    "that need the weather leave those days out.",
    "impossible_temperature": "{temperature} {is|are} outside -80 to 140 F, and {was|were} left out.",
    "suspect_temperature": "{temperature} {is|are} marked as suspect by the weather service, and {was|were} kept.",
    "conflicting_temperatures": "{temperature} {differs|differ} from another for the same station and time, and they "
    "were averaged.",
    "conflicting_values": "{row} {shares|share} a time with a different value, and they were averaged. Keep the "
    "right one.",
    "area_missing": "{hour} {lacks|lack} the load of one of the areas to be added, and {was|were} left out.",
    "daily_summary": "{daily summary row} {was|were} skipped.",
    "likely_celsius": "Temperatures never reach 50 from May to September, and were kept as Fahrenheit. If they are "
    "Celsius, head the column temp_c.",
    "likely_wh": "{reading} {is|are} so large as to look like Wh, and {was|were} kept as kWh. If they are Wh, head the "
    'column Wh, or set unit = "Wh" for the file under [meters.files].',
    "shifted_load": "{meter} {peaks|peak} hours away from the usual time, and {was|were} kept. If the timestamps are "
    "in another zone, set timezone for their file under [meters.files].",
    "spike": "{hour}{whose} {is|are} over 10 times the meter's usual daily peak, and {was|were} kept.",
    "stuck_meter": "{hour}{whose} {is|are} in days with one value throughout, and {was|were} kept.",
    "run_of_zeros": "{hour}{whose} {is|are} in days of nothing but zeros, and {was|were} kept.",
    "negative_export": "{hour}{whose} of received energy {is|are} negative, which raises net load. Exports should be "
    "positive.",
}
KINDS = tuple(_SENTENCES)
_COUNTED_BY_METER = ("meter_not_in_customers", "customer_without_readings")
_MOST_FILES_NAMED = 3


def sentences(issues: "Iterable[Issue]") -> list[str]:
    """One message for each kind of issue, over all the files, years and LCAs that have it."""
    kinds: dict[tuple[str, str], list[Issue]] = {}
    for issue in issues:
        shows_action = "{action}" in _SENTENCES.get(issue.kind, "{action}")
        kinds.setdefault((issue.kind, issue.action * shows_action), []).append(issue)
    return [_sentence(each) for each in kinds.values()]


def _sentence(issues: "list[Issue]") -> str:
    first, customers = issues[0], len(frozenset[str]().union(*(issue.meters for issue in issues)))
    count = customers if first.kind in _COUNTED_BY_METER and customers else sum(issue.rows for issue in issues)
    unknown = f"{first.kind.replace('_', ' ').capitalize()}: {{case}}{{whose}} ({{action}})."

    def word(found: re.Match[str]) -> str:
        if found[1] == "whose":
            return f" of {counted(customers, 'customer')}" if customers else ""
        if found[1] == "action":
            return first.action
        return found[1].split("|")[count != 1] if "|" in found[1] else counted(count, found[1])

    text = re.sub(r"\{(.*?)\}", word, _SENTENCES.get(first.kind, unknown))
    files = some_of(list(dict.fromkeys(issue.file for issue in issues)), _MOST_FILES_NAMED)
    row = f"row {first.first_row:,}" if first.first_row else ""
    case = ", ".join(dict.fromkeys(filter(None, (first.example.strip(), row))))
    return f"{files}: {text}" + (f" ({'First: ' * (count > 1)}{case}.)" if case else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
