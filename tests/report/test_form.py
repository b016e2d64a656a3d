"""The order of a report, and its form in a real browser."""

import base64
import hashlib
import json
import re
import shutil
import subprocess

import pandas as pd
import pytest

from longcart_py import SurvCART, load_gbsg2
from tests.results.odd_trees import odd_tree
from tests.support import quietly

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
TYPING = """
const found = ROWS.map((row) => {
  document.querySelectorAll("#patient input, #patient select").forEach((input, i) => {
    input.value = row[i];
    input.dispatchEvent(new Event("input", { bubbles: true }));
  });
  const answer = document.getElementById("answer").dataset;
  return answer.node + "/" + answer.group;
});
document.title = "FOUND " + found.join(" ");
"""


def test_the_page_reads_from_the_finding_down_and_warns_of_a_leak(tmp_path):
    data = load_gbsg2().assign(months=lambda d: d["time"] / 30)
    with quietly():
        groups = SurvCART(data, None, "time", "cens", ["months"], method="corrected", maxdepth=2).risk_groups(
            3
        )
    groups.report(tmp_path / "a.html", validation=groups.validate(5))
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "What could make it wrong", "Risk groups", "Survival curves", "Will it hold in new subjects?", "Tree",
        "One patient", "Data", "Instability tests", "Settings",
    ]  # fmt: skip
    assert (
        page.index("fall into 3 risk groups") < page.index("may leak through") < page.index("<h2>Risk groups")
    )
    assert '<section id="patient" hidden>' in page


@pytest.mark.skipif(BROWSER is None, reason="no Chromium is on the path")
@pytest.mark.parametrize("seed", [0, 1])
def test_the_form_sends_each_patient_where_apply_does(seed, tmp_path):
    out, new = odd_tree(seed)
    groups, new = out.risk_groups(3), new[:500]
    with quietly():
        groups.report(page := tmp_path / "a.html")
        expected = [
            f"{n}/{'' if pd.isna(g) else g}" for n, g in zip(out.apply(new), groups.apply(new), strict=True)
        ]

    def typed(name, value):
        levels = out.tree.features[name].levels
        return "" if pd.isna(value) else str(levels.index(str(value)) if levels else value)

    rows = [[typed(name, row[name]) for name in out.varnam] for row in new.to_dict("records")]
    script = TYPING.replace("ROWS", json.dumps(rows))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    text = page.read_text(encoding="utf-8").replace("script-src ", f"script-src 'sha256-{digest}' ")
    page.write_text(text.replace("</body>", f"<script>{script}</script></body>"), encoding="utf-8")
    command = [
        BROWSER,
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
        page.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    assert re.search("<title>FOUND (.*?)</title>", shown)[1].split() == expected
