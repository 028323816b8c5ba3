"""A result as a folder: responses.csv for people, and responses.nc, which holds everything."""

from pathlib import Path

import numpy as np

from mtfem.io.files import claimed, write_together
from mtfem.io.spreadsheet import csv_bytes
from mtfem.responses import table
from mtfem.responses.result import Result

TABLE = "responses.csv"


def save(result: Result, folder: Path) -> list[Path]:
    with claimed(folder):
        return write_together(folder, {TABLE: _table(result)})


def _table(result: Result) -> bytes:
    problem = result.problem
    responses = table.response_columns(result.transfer, problem.periods, result.error)
    return site_period_table(result, responses)


def site_period_table(result: Result, responses: dict[str, table.Column]) -> bytes:
    """A row for each site and period, with the site's place around the columns given."""
    problem = result.problem
    count = len(problem.periods)
    places = {name: np.repeat(column.values, count) for name, column in table.site_columns(problem).items()}
    columns = {name: places.pop(name) for name in ("x_m", "y_m", "z_m")}
    columns["period_s"] = np.tile(problem.periods, len(problem.stations))
    columns |= {name: column.values.ravel() for name, column in responses.items()} | places
    columns["x_azimuth_deg"] = np.full(result.error.size, table.x_azimuth(problem))
    return csv_bytes([site.name for site in problem.stations for _ in range(count)], columns)
