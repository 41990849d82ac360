"""Installs the checkout's four source folders under the one name `negawatt`."""

from setuptools import find_packages, setup

MAPPED_FOLDERS = ("pipelines", "assets", "resources")

packages = find_packages(include=["negawatt", "negawatt.*"])
for folder in MAPPED_FOLDERS:
    packages += [f"negawatt.{name}" for name in find_packages(include=[folder, f"{folder}.*"])]

setup(
    packages=packages,
    package_dir={"negawatt": "negawatt"} | {f"negawatt.{folder}": folder for folder in MAPPED_FOLDERS},
)
