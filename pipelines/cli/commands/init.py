"""`negawatt init`."""

from negawatt.errors import InputError
from negawatt.pipelines.cli.console import StudyFolder, say

_HEADERS = {
    "data/customers.csv": "meter_id,lca,station_id,enrolled_on,left_on",
    "data/events.csv": "start,end",
    "data/excluded_days.csv": "date,reason",
    "data/meters/readings.csv": "meter_id,timestamp,kwh",
    "data/weather/weather.csv": "station_id,timestamp,temp_f",
}


def init(folder: StudyFolder) -> None:
    """Start a study: write a commented study.toml and header-only input files."""
    from negawatt.intake.files import SETTINGS_FILE, list_inputs
    from negawatt.settings.template import commented_settings

    if (folder / SETTINGS_FILE).exists() or folder.is_file():
        raise InputError(str(folder), "it already holds a study", "Choose a new folder.")
    present = list_inputs(folder)
    files = {SETTINGS_FILE: commented_settings(folder.resolve().name)}
    for name, header in _HEADERS.items():
        place = name.rpartition("/")[0] + "/" if name.count("/") > 1 else name.removesuffix("csv")
        if not any(other.startswith(place) for other in present):
            files[name] = f"{header}\n"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
        say(f"Wrote {folder / name}")
    say(f"Set the time zone in {SETTINGS_FILE}, and put your files in {folder / 'data'}. Then: negawatt check {folder}")


COMMANDS = (init,)
