"""What a small file expands to is refused, with the limit, before it is in memory."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image
from support.written_files import write

import slabwise as sw
from slabwise.cli import main
from slabwise.models.inputs import limits
from slabwise.reading import read_data


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ALL20000"] = 1, 2
    book.save(path)


def many_nodes(path):
    write(path, "%%MatrixMarket matrix coordinate pattern symmetric\n99999999 99999999 1\n2 1\n")


WRITERS = {
    "a.csv": lambda path: write(path, b"1,2\n" * 3 * 10**6),
    "a.csv.gz": lambda path: write(path, gzip.compress(b"1,2\n" * 10**6) * 1000),
    "a.npz": lambda path: np.savez_compressed(path, np.zeros(15_000_000)),
    "a.parquet": lambda path: pd.DataFrame({"a": np.zeros(10**7, np.int8)}).to_parquet(path),
    "a.xlsx": far_cell,
    "a.png": lambda path: Image.new("1", (6000, 6000)).save(path),
    "a.tif": lambda path: Image.new("1", (6000, 6000)).save(path, compression="group4"),
    "a.mtx": many_nodes,
}


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 2e8)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_past_the_limit_is_refused(name, tmp_path):
    WRITERS[name](tmp_path / name)
    with pytest.raises(ValueError, match=r"needs about .* GB, and the limit here is 0\.2 GB"):
        read_data(tmp_path / name)


def test_an_image_that_can_be_read_but_not_fitted_is_refused():
    with pytest.raises(ValueError, match=r"image of 2,000 by 1,000 pixels needs about 1\.5 GB"):
        sw.models.image_segments(np.zeros((1000, 2000)))


def test_running_out_of_memory_all_the_same_has_a_message(monkeypatch, capsys):
    def run_out(*_, **__):
        raise MemoryError

    monkeypatch.setattr(sw.models, "change_points", run_out)
    assert main(["change-points", "example:nile"]) == 2
    assert "The memory ran out. The limit here is 0.2 GB." in capsys.readouterr().err
