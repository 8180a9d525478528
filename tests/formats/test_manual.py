"""The meter files that docs/reference/formats.md shows really read."""

import re
from pathlib import Path

from feederbook_client.root import run


def test_every_meter_example_reads(tmp_path, capsys):
    page = (Path(__file__).resolve().parents[2] / "docs/reference/formats.md").read_text("utf-8")
    examples = re.findall(
        r"(?s)```\w+\n(.*?)```", page[page.index("## Meter tables") : page.index("## Prices")]
    )
    imported = []
    for example in examples:
        (file := tmp_path / "meter").write_text(example)
        assert run(["inspect", "meter", str(file), "--timezone", "Europe/Berlin", "--json"]) == 0
        imported.append(float(re.search(r'"import_kwh": ([\d.]+)', capsys.readouterr().out)[1]))
    assert imported == [0.35, 0.3, 0.35, 0.35, 10, 18, 1.25]
