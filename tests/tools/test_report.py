"""The report, opened in a real browser."""

import json
import os
import re
import shutil

import pytest

from sparkalign.model.alignment import MODEL_NAMES
from tests.helpers import SAMPLE, SAMPLE_GOLD, command

HOSTILE = ["<script>document.title='run'</script>", "<img", "src=x>", "</bdi>", "&amp;", "{{7*7}}", "NULL"]
EXTRA = [
    (HOSTILE, HOSTILE),
    (["the", "house", "."], ["הבית", "البيت", "."]),
    (["the", "black", "cat"], ["黒い", "猫", "です"]),
    (["cat"] * 150, ["chat"] * 150),
]
PROBE = """<iframe src="report.html" width="1200" onload="
const page = this.contentDocument, centre = (box, a, b) => (box[a] + box[b]) / 2;
document.body.textContent = JSON.stringify({
  scripts: page.scripts.length, overflows: page.documentElement.scrollWidth > 1200,
  images: [...page.images].map(image => image.naturalWidth > 0),
  grids: [...page.querySelectorAll('article')].map(article => {
    const grid = article.querySelector('svg').getBoundingClientRect();
    const words = side => [...article.querySelectorAll(side + ' bdi')];
    return {
      title: article.querySelector('h3').textContent,
      left: words('.rows').map(word => word.textContent), right: words('.columns').map(word => word.textContent),
      rows: words('.rows').map(word => (centre(word.getBoundingClientRect(), 'top', 'bottom') - grid.top) / 18),
      columns: words('.columns').map(word => (centre(word.getBoundingClientRect(), 'left', 'right') - grid.left) / 18),
      sure: article.querySelectorAll('.sure').length, possible: article.querySelectorAll('.possible').length,
    };
  }),
}).replace(/[<>&]/g, c => '\\\\u00' + c.charCodeAt(0).toString(16))"></iframe>"""


def in_browser(folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    (folder / "probe.html").write_text(PROBE)
    quiet = ["quic", "gpu", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet), "--allow-file-access-from-files"]
    flags += [f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    dom = command(*flags, "--dump-dom", (folder / "probe.html").as_uri(), program=[browser]).out
    return json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])


def test_text_stays_text_and_labels_meet_their_cells(cli, tmp_path):
    (tmp_path / "c").write_text(SAMPLE.read_text() + "".join(f"{' '.join(a)} ||| {' '.join(b)}\n" for a, b in EXTRA))
    gold = SAMPLE_GOLD.read_text().splitlines()
    (tmp_path / "g").write_text("\n".join(gold + [""] * (SAMPLE.read_text().count("\n") - len(gold)) + ["0-0 1?1"] * 4))
    files = "-i", tmp_path / "c", "--gold", tmp_path / "g"
    cli("train", *files, "-o", tmp_path / "m", "--model", "i2cr4")
    cli("report", *files, "--load", tmp_path / "m", "-o", tmp_path / "report.html", "--sentences", 200)
    page = in_browser(tmp_path)
    assert (page["scripts"], page["overflows"], page["images"]) == (0, False, [True] * 4)
    rates = [float(re.search(r"AER ([\d.]+)", grid["title"])[1]) for grid in page["grids"]]
    assert rates == sorted(rates, reverse=True) and rates[0] > rates[-1]
    for left, right in EXTRA:
        (grid,) = (grid for grid in page["grids"] if (grid["left"], grid["right"]) == (left, right))
        assert (grid["sure"], grid["possible"]) == (1, 1)
        for centres in (grid["rows"], grid["columns"]):
            assert centres == pytest.approx([k + 0.5 for k in range(len(centres))], abs=0.1)


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_every_model_has_a_report(model, cli, tmp_path):
    cli("train", "-i", SAMPLE, "-o", tmp_path / "m", "--model", model, "--iterations", 1)
    page = cli("report", "--load", tmp_path / "m", "-i", SAMPLE, "--sentences", 2).out
    assert page.count("<article>") == 2 and ("Distortion" in page) == (model != "ibm1")
