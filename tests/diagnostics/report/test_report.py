"""The report says what ran, shows nobody's record, and holds up in a browser."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.common.events import Event
from pymdam.diagnostics.report import page, sections

CHAINS = {"iterations": 40, "chains": 2}


@pytest.fixture
def read(tmp_path, monkeypatch):
    """The report's text, without drawing its plots, which is most of the work."""
    monkeypatch.setattr(page, "_image", lambda panel, heading: "")

    def text(imp, part=None, **options):
        source = imp.report(tmp_path / "report.html", **options).read_text(encoding="utf-8")
        if part:
            source = re.search(f'<section id="{part}".*?</section>', source, re.DOTALL)[0]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", source)).split())

    return text


@pytest.fixture(scope="module")
def hostile_page(hostile, tmp_path_factory):
    name = "<script>alert(1)</script>"
    estimate = hostile.mean("voted", by=[name])
    return hostile.report(
        tmp_path_factory.mktemp("page") / "report.html",
        {"<h1>" + "long" * 40: estimate},
        "</title><script>alert(3)</script>",
        sensitivity=hostile.sensitivity(estimate, name, [0.01]),
    )


def test_it_opens_with_the_estimates_and_holds_the_figures(demo, imp, read):
    text, income = read(imp), imp.compare(imp.mean("income")).iloc[0]
    order = ["Each estimate stands", "Results lean on", "Missing answers Imputed", "Unweighted"]
    places = [text.index(words) for words in [*order, "The same data", "We made 4 completed"]]
    assert places == sorted(places)
    assert f"{demo.data.unit.sum()} nonrespondents" in text
    assert f"income {income.estimate:,.0f} {income.cc_estimate:,.0f} {income.se:,.0f}" in text
    assert f"{income.ci_low:,.0f} to {income.ci_high:,.0f} {income.fmi:.0%}" in text
    assert f"pymdam {md.__version__}" in text


def test_a_margin_is_no_finding_and_shares_have_one_format(imp, read):
    text = read(imp, "estimates", estimates=[imp.mean("voted"), imp.mean("voted", by="sex")])
    assert re.search(rf"voted {imp.mean('voted').estimate[0]:.1%} \S+ – fixed by the margin", text)
    assert "Fixed by the margin: this figure was given" in text
    assert f"sex=female {imp.mean('voted', by='sex').estimate[0]:.1%}" in text
    assert not re.search(r" 0\.\d\d", text)


def test_the_sentence_on_trust_follows_the_figures(demo, run, read):
    whole = run(data=demo.data.dropna(), margins=None, design=None, m=2)
    assert "much the same. Little of its" in read(whole, estimates=whole.mean("age"))
    data = demo.data.dropna().assign(double=lambda d: (2 * d.age).where(d.id % 4 == 0))
    mostly = run(data=data, margins=None, design=None, m=2)
    assert "Treat it with caution" in read(mostly, estimates=mostly.mean("double"))


def test_of_many_variables_those_with_most_gaps_lead_under_their_labels(run, read):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(80, 45))).add_prefix("q")
    data.loc[:9, "q44"], data.loc[:2, "q7"] = np.nan, np.nan
    data.attrs["variable_labels"] = {"q44": "How many?"}
    text = read(run(data=data, margins=None, design=None, nonrespondent=None, m=2))
    assert (
        text.index("Mean of q44: How many?") < text.index("Mean of q7") < text.index("Mean of q0")
    )
    assert "For any of the other 5," in text
    assert text.count("Statistic Observed") == 45


def test_estimates_may_be_one_a_list_or_a_mapping(imp, read):
    age = imp.mean("age", level=0.9, calibrate=False)
    assert "Mean of age (2)" in read(imp, estimates=[age, age])
    text = read(imp, estimates={"How old": age})
    assert "How old" in text
    assert "90% interval " in text
    assert "Deville" not in text
    assert "Mean of income" not in read(imp, estimates=age)
    assert "Rubin (1987)" not in read(imp, estimates=[])


@pytest.mark.parametrize(
    ("method", "said", "unsaid"),
    [
        ("tilt", ["tilted", "calibrated", "chained equations", "native"], ["Xu", "mice"]),
        ("adj", ["MDAM-adj of Xu and Reiter (2026)", "equal probability"], ["calibrated"]),
        (md.Sys(weighted_donors=True), ["MDAM-sys", "in proportion to the weights"], ["equal"]),
        ("intercept", ["intercept matching of Yang and Reiter (2025)"], ["Xu"]),
        ("hotdeck", ["No margin was used"], ["known margins"]),
        (md.Hybrid(**CHAINS), ["(MH) of Yang", "40 draws", "2 chains"], ["chained"]),
        (md.Constrained(**CHAINS), ["Akande and Reiter (2022)", "known margins"], ["Yang"]),
        (md.Selection(preset="MCAR+ICIN", **CHAINS), ["Akande et al.", "no margin"], ["known"]),
    ],
)
@pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
def test_the_methods_paragraph_is_true_to_what_ran(run, read, method, said, unsaid):
    text = read(run(method=method, m=2, variables=["sex", "educ", "voted"]), "methods")
    paragraph, references = text.split(" References ")
    assert [words for words in said if words not in paragraph] == []
    assert [words for words in unsaid if words in paragraph] == []
    years = re.compile(r"(?:19|20)\d\d(?=\))")
    assert set(years.findall(paragraph)) == set(years.findall(references))


def test_attention_names_what_is_wrong(demo, run, read):
    data = demo.data.assign(income=demo.data.income.mask(demo.data.id % 2 == 0))
    data["party"] = (data.id % 4).where(data.unit == 0)
    text = read(run(data=data, method="hotdeck", m=2), "attention")
    for words in ("No margin guided", "miss the margins for", "no answer for income", "party"):
        assert words in text
    assert "had to differ" not in text


def test_a_large_departure_and_a_small_m_need_attention(imp, read):
    text, voted = read(imp, "attention"), imp.departures().iloc[-1]
    assert f"voted=1 holds for {voted.nonrespondents:.0%} of them" in text
    assert "With 4 imputations, another seed" in text
    assert "miss the margins" not in text


def test_imputed_items_unlike_the_observed_need_attention(demo, imp, run, read):
    people = demo.population.head(400)
    data = pd.DataFrame({"age": people.age, "born": (2020 - people.age).where(people.age < 60)})
    data["born"] += np.random.default_rng(1).normal(size=400)
    old = run(data=data, margins=None, design=None, nonrespondent=None, m=2)
    assert "imputed items of born are far" in read(old, "attention")
    assert "are far from" not in read(imp, "attention")


def test_many_warnings_of_one_kind_do_not_hide_another(imp, read):
    events = [Event("items", "same", "", f"Warning {n}.", True) for n in range(20)]
    events.append(Event("data", "other", "", "Another kind.", True))
    text = read(md.Imputation(replace(imp.result, events=tuple(events))), "attention")
    assert text.index("Another kind.") < text.index(" more ") < text.index("Warning 19.")


def test_few_donors_need_attention(demo, run, read):
    data = demo.data[["sex"]].where(demo.data.id <= 60)
    imp = run(data=data, margins=None, design=None, nonrespondent=None, m=2)
    assert "equally used donors" in read(imp, "attention")


def test_a_clean_run_needs_no_attention(demo, run, read):
    imp = run(data=demo.data.dropna(), margins=None, design=None, m=2)
    assert "The checks found nothing" in read(imp)


def test_one_imputation_or_a_lonely_psu_costs_only_the_estimates(demo, run, read):
    assert "too few for standard errors" in read(run(m=1), "attention")
    data = demo.data.assign(psu=demo.data.id.where(demo.data.region != "west", 0) % 5)
    with pytest.warns(md.DataWarning, match="one PSU"):
        lonely = run(data=data, design=replace(demo.design, psu="psu"), m=2)
    text = read(lonely)
    assert text.count("An estimate is left out") == 1
    assert "Each known margin" in text


def test_no_record_is_shown(demo, run, read):
    data = demo.data.set_axis([f"person{n}" for n in demo.data.id])
    data["wealth"] = pd.Series(np.linspace(100, 200, len(data)), data.index).where(data.unit == 0)
    first, second = data.index[data.unit == 0][:2]
    data.loc[first, "wealth"], data.loc[second, "wealth"] = np.nan, 654_321
    result = run(data=data, margins=None, variables=["income", "wealth"], m=2).result
    event = Event("data", "odd", "", "Two rows are odd (index ('person7', 1), 'person9').", True)
    imp = md.Imputation(replace(result, events=(*result.events, event)))
    text = read(imp)
    assert "Two rows are odd." in text
    assert not re.search("person|654,?321", text)
    assert re.search(r"wealth Statistic Observed Imputed items [a-zA-Z ]+ mean [\d,]+ – ", text)
    traces = sections.chains(imp.result, imp.missingness()).blocks[0].panels
    assert [panel.title for panel in traces] == ["income"]


def test_wide_surveys_list_every_variable_and_plot_some(run, read):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(60, 30))).mask(pd.Series(np.arange(60) < 10), axis=0)
    imp = run(data=data, margins=None, design=None, nonrespondent=None, m=2)
    assert read(imp).count("Statistic Observed") == 30
    assert "Mean of 29" in read(imp)


def test_a_loaded_result_gives_the_same_report(constrained, read, tmp_path):
    constrained.save(tmp_path / "result.mdam")
    text = read(constrained)
    assert read(md.load(tmp_path / "result.mdam")) == text
    assert "bounds, skip patterns and derived variables" in text


def test_a_bad_request_writes_nothing(imp, tmp_path):
    with pytest.raises(md.FileError, match=r"end in \.html"):
        imp.report(tmp_path / "report.pdf")
    with pytest.raises(md.OptionError, match="is a str"):
        imp.report(tmp_path / "report.html", estimates=["income"])
    assert not list(tmp_path.iterdir())


def test_the_page_is_self_contained_and_its_images_hold_names_as_text(hostile_page):
    source = hostile_page.read_text(encoding="utf-8")
    addresses = re.findall(r'(?:src|href)="([^"]*)"', source)
    assert all(address.startswith(("#", "data:image/svg+xml")) for address in addresses)
    assert not re.search(r"url\(|@import|<script", source)
    images = [base64.b64decode(one.partition(",")[2]) for one in addresses if one[0] != "#"]
    drawn = {text for image in images for text in ElementTree.fromstring(image).itertext()}
    assert {r"$\broken{ & $", "<script>alert(1)</script>", "=1+1", "$5 to $^{10 日本 "} <= drawn


PROBE = """<meta charset="utf-8"><pre id="found"></pre>
<iframe style="width: 360px; border: 0" scrolling="no" srcdoc="{page}" onload="
  const page = this.contentDocument;
  page.querySelectorAll('details').forEach(one => one.open = true);
  found.textContent = JSON.stringify({{
    width: page.documentElement.scrollWidth,
    injected: page.querySelectorAll('script, [onerror], i, h3 *').length,
    images: [...page.images].map(image => image.naturalWidth),
    cells: [...page.querySelectorAll('h1, h3, td')].map(cell => cell.textContent),
  }})"></iframe>"""


def test_on_a_phone_nothing_scrolls_sideways_and_names_stay_text(
    hostile_page, tmp_path, unavailable
):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        unavailable("chromium is not on PATH")
    # Chromium's window cannot be as narrow as a phone, so the page goes in a frame.
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.format(page=html.escape(hostile_page.read_text("utf-8"))), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (os.name == "posix" and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120, encoding="utf-8")
    found = json.loads(html.unescape(re.search('"found">(.*?)</pre>', dom.stdout)[1]))
    assert found["width"] == 360
    assert found["injected"] == 0
    assert min(found["images"]) > 0
    names = {"</title><script>alert(3)</script>", "voted: <b>Voted</b>", "</td>yes", "=1+1"}
    assert names | {'"><img src=x onerror=alert(2)>'} <= set(found["cells"])
