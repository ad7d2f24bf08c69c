"""Files that a release wrote must open in every later one. Never regenerate format_1/."""

import json
import shutil
from pathlib import Path

import pytest
from reference import transport_terms

from kinlearn import InputError, Result, load

STORED = Path(__file__).with_name("format_1")


def test_a_run_and_a_data_set_of_format_1():
    result = Result.load(STORED / "run")
    for field, terms in transport_terms(0.1, sigma_a=2.0).items():
        assert result.equations[field] == pytest.approx(terms)
        assert set(result.std_errors[field]) == set(terms)
    assert max(result.predict(load(STORED / "data.nc")).errors.values()) < 1e-6


def test_its_config_repeats_the_run(kinlearn):
    status, out, _ = kinlearn("train", f"repeat={STORED / 'run'}")
    assert status == 0 and "∂t g = −102 g" in out


@pytest.mark.parametrize(
    ("change", "words"), [({"format": 2}, "Upgrade"), ({"terms": {}}, "damaged")]
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, change, words):
    path = shutil.copytree(STORED / "run", tmp_path / "run") / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        Result.load(path.parent)
