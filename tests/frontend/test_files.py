import csv
import json

import numpy as np
import pytest

from fieldgp.output.files import atomic, write_csv, write_json


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    target = tmp_path / "a.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_written_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    write_json(tmp_path / "new" / "a.json", {"a": np.float32("nan"), "b": np.arange(2)})
    assert json.loads((tmp_path / "new" / "a.json").read_text()) == {"a": None, "b": [0, 1]}
    assert (tmp_path / "new" / "a.json").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_csv_text_stays_text_and_numbers_stay_exact(tmp_path):
    write_csv(tmp_path / "a.csv", ["=h"], [["=1+1", " @a", 'b,"c"\n', -1 / 3, None]])
    with open(tmp_path / "a.csv", newline="") as file:
        assert list(csv.reader(file)) == [["'=h"], ["'=1+1", "' @a", 'b,"c"\n', repr(-1 / 3), ""]]
