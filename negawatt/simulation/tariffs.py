"""The `[settlement]` section that suits each simulated program."""

from pathlib import Path

from negawatt.intake.files import SETTINGS_FILE

_SECTIONS = {
    "cpp": '[settlement]\nbaselines = ["5-in-10"]\n\n[settlement.bills]\nfirst_day = "06-15"\nlast_day = "09-14"\n',
    "ptr": '[settlement]\nbaselines = ["high-3-of-5"]\n\n[settlement.rebate]\n',
    "bip": '[settlement]\nbaselines = ["10-in-10"]\n',
    "battery": '[settlement]\nbaselines = ["5-in-10"]\n',
}
_SECTIONS["demo"] = _SECTIONS["cpp"]


def add_settlement(folder: Path, program: str) -> None:
    if section := _SECTIONS.get(program):
        with (folder / SETTINGS_FILE).open("a", encoding="utf-8") as file:
            file.write(f"\n{section}")
