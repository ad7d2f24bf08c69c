"""A user's YAML, as it comes from a web page or an editor."""

from pathlib import Path

import pytest

TEXT = "data:\n  dx: 0.5\n"


@pytest.mark.parametrize("text", [f"```yaml\n{TEXT}```\n", TEXT.replace(" ", "\u00a0")])
def test_yaml_that_was_copied_from_a_page(kinlearn, text):
    Path("my.yaml").write_text(text, encoding="utf-8")
    status, out, _ = kinlearn("train", "-cd", ".", "-cn", "my", "--cfg", "job")
    assert status == 0 and "dx: 0.5" in out


def test_a_tab_is_named(kinlearn):
    Path("my.yaml").write_text(TEXT.replace("  ", "\t"))
    status, _, err = kinlearn("train", "-cd", ".", "-cn", "my")
    assert status == 2 and "Line 2 is indented with a tab" in err
