"""Run in OpenDSM's environment: fits its hourly CalTRACK model to each home in a file, and predicts another year."""

import sys
import warnings
from time import process_time

import numpy as np
import pandas as pd
from opendsm.eemeter import HourlyCaltrackBaselineData, HourlyCaltrackModel, HourlyCaltrackReportingData
from threadpoolctl import threadpool_limits


def hourly(dates: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """Clock hours are labelled UTC, so that both programs see the same 24 hours a day."""
    index = pd.date_range(str(dates[0]), periods=24 * len(dates), freq="h", tz="UTC")
    return pd.DataFrame({name: values.ravel().copy() for name, values in columns.items()}, index)


def main(source: str, target: str) -> None:
    given, predictions = np.load(source), []
    started = process_time()
    for kw in given["kw"]:
        baseline = hourly(given["dates"], observed=kw, temperature=given["temp_f"])
        reporting = hourly(given["later_dates"], temperature=given["later_f"])
        model = HourlyCaltrackModel().fit(HourlyCaltrackBaselineData(baseline, is_electricity_data=True))
        predicted = model.predict(HourlyCaltrackReportingData(reporting, is_electricity_data=True))["predicted"]
        predictions.append(predicted.to_numpy().reshape(-1, 24))
    np.savez(target, kw=np.stack(predictions), cpu_seconds=process_time() - started)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(*sys.argv[1:])
