"""`negawatt ui`."""

import os
import socket
import subprocess
import sys
from typing import Annotated

import typer

from negawatt.errors import InputError
from negawatt.pipelines.cli.console import StudyFolder, say

_LOOPBACK = "127.0.0.1"


def ui(
    folder: StudyFolder,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
    host: Annotated[str, typer.Option(help="The address to listen on. The UI has no login.")] = _LOOPBACK,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the heavy work to this Dask scheduler.")
    ] = None,
) -> None:
    """Serve Dagster's web UI, which shows every step and check, and refreshes the results as files arrive."""
    from negawatt.pipelines.discovery import expected_partitions
    from negawatt.pipelines.partitions import sync_partitions
    from negawatt.pipelines.study_resource import open_instance
    from negawatt.resources.study import Study

    study = Study.open(folder)
    study.settings()
    _require_free(host, port)
    with open_instance(study) as instance:
        sync_partitions(instance, expected_partitions(study), remove=False)
    environment = os.environ | {
        "NEGAWATT_STUDY": str(study.root),
        "DAGSTER_HOME": str(study.dagster_home),
        "DAGSTER_DISABLE_TELEMETRY": "1",
        "PYTHONWARNINGS": os.environ.get("PYTHONWARNINGS", "ignore"),  # Dagster warns about its own code.
        **({"NEGAWATT_SCHEDULER": scheduler} if scheduler else {}),
    }
    command = [sys.executable, "-m", "dagster", "dev", "--module-name", "negawatt.pipelines.definitions"]
    command += ["--host", host, "--port", str(port), "--log-level", "warning"]
    if host not in (_LOOPBACK, "localhost", "::1"):
        say(f"Warning: anyone who can reach {host} can see this study's results and previews of its meter data.")
    say(f"Starting Dagster's UI at http://{host}:{port}. Press Ctrl+C to stop it.")
    os.chdir(study.dagster_home)
    if os.name == "posix":
        os.execve(sys.executable, command, environment)  # In place, so that signals reach Dagster.
    raise typer.Exit(subprocess.call(command, env=environment))


def _require_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError("--port", f"cannot listen on {host}:{port} ({error.strerror})", "Choose another.") from None


COMMANDS = (ui,)
