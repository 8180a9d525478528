import re

from testkit.chains import ROOT


def test_the_guide_s_example_prints_what_it_says(capsys):
    example = re.search(
        r"```python\n(.*?)```", (ROOT / "docs/guides/hardhat-free.md").read_text(), re.DOTALL
    )[1]
    exec(example, {})
    assert capsys.readouterr().out == example.rpartition("# ")[2]
