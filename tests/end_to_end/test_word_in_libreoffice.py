"""The Word report, as LibreOffice lays it out."""

import re
import shutil
import subprocess

from support import require


def test_the_report_opens_and_its_contents_have_page_numbers(awkward_study, tmp_path):
    require(shutil.which("soffice") and shutil.which("pdftotext"), "LibreOffice or pdftotext is not installed")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "pdf", "--outdir", tmp_path]
    subprocess.run([*command, awkward_study / "reports/2025/public/report.docx"], capture_output=True, timeout=300)
    require((tmp_path / "report.pdf").exists(), "LibreOffice Writer is not installed")
    text = subprocess.run(["pdftotext", "-layout", tmp_path / "report.pdf", "-"], capture_output=True, check=True)
    pages = text.stdout.decode().split("\f")[:-1]
    entries = re.findall(r"^\s*(\d+\. [A-Z][\w ]+?)\.{3,}\s*(\d+)$", pages[1], re.MULTILINE)
    assert len(entries) > 6
    assert all(heading in pages[int(number) - 1] for heading, number in entries)
    assert all("Public version" in page and "SIMULATED DATA" in page for page in pages)
