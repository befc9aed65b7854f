"""Writing large files for the readers' benchmarks, a piece at a time, so that making them takes little memory."""

import gzip
import shutil
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

ANSWERS = np.array(["Yes", "No", "Don't know", "Very worried", "Not at all worried"])
CRIMES = np.array(["Burglary", "Robbery", "Shoplifting", "Vehicle crime"])
VALUES_AT_ONCE = 500_000


def written(path, rows, width, columns_of):
    """`columns_of` takes a generator and some rows' numbers."""
    generator, step = np.random.default_rng(0), max(VALUES_AT_ONCE // width, 1)
    with path.open("wb") as file:
        for start in range(0, rows, step):
            piece = pa.table(columns_of(generator, np.arange(start, min(start + step, rows))))
            pyarrow.csv.write_csv(piece, file, pyarrow.csv.WriteOptions(include_header=not start, quoting_style="none"))
    return path


def zone_codes(numbers):
    return np.char.add("E0", np.char.zfill(numbers.astype(str), 7))


def survey(folder, respondents, columns=600, is_mixed=False):
    """Answers are codes. If mixed, 30% of columns are words, 30% have gaps, and 10% are amounts such as weights."""

    def answers(generator, size, column):
        if is_mixed and column % 10 == 0:
            return generator.gamma(2, 500, size).round(5)
        if is_mixed and column % 10 < 4:
            return ANSWERS[generator.integers(len(ANSWERS), size=size)]
        has_gaps = is_mixed and column % 2
        return pa.array(generator.integers(1, 10, size), mask=generator.random(size) < 0.4 * has_gaps)

    def columns_of(generator, rows):
        return {f"q{column}": answers(generator, len(rows), column) for column in range(columns)}

    return written(folder / "survey.csv", respondents, columns, columns_of)


def wide_table(folder, zones, cells=2):
    def columns_of(generator, rows):
        counts = generator.integers(10, size=(cells, len(rows)))
        return {"zone": zone_codes(rows), **{f"c{cell}": each for cell, each in enumerate(counts)}}

    return written(folder / "table.csv", zones, cells, columns_of)


def long_table(folder, zones, cells=18):
    def columns_of(generator, rows):
        labels = np.char.add("Age ", (rows % cells).astype(str))
        counts = generator.integers(40, size=len(rows))
        return {"Area code": zone_codes(rows // cells), "Age": labels, "Observation": counts}

    return written(folder / "table.csv", zones * cells, 3, columns_of)


def street_file(folder, crimes):
    def columns_of(generator, rows):
        zones = generator.integers(1_000, size=len(rows))
        return {
            "Month": ["2022-01"] * len(rows),
            "Reported by": ["Shire Police"] * len(rows),
            "LSOA code": zone_codes(1_000_001 + zones),
            "LSOA name": np.char.add("Shire ", np.char.add(np.char.zfill(zones.astype(str), 3), "A")),
            "Crime type": CRIMES[generator.integers(len(CRIMES), size=len(rows))],
        }

    return written(folder / "street.csv", crimes, 5, columns_of)


def repeated(folder, line, times):
    with (folder / "lines.csv").open("wb") as file:
        step = max(VALUES_AT_ONCE // len(line), 1)
        for done in range(0, times, step):
            file.write(line * min(step, times - done))
    return folder / "lines.csv"


def gzipped(path):
    with path.open("rb") as plain, gzip.open(path.with_suffix(".gz"), "wb", compresslevel=1) as packed:
        shutil.copyfileobj(plain, packed)
    return path.with_suffix(".gz")


def zipped(path):
    with zipfile.ZipFile(path.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(path, path.name)
    return path.with_suffix(".zip")


def as_parquet(path):
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path.with_suffix(".parquet"))
    return path.with_suffix(".parquet")
