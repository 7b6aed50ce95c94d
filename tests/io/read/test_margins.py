"""Margins as people lay them out."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.io.read.margins import read_margins

DATA = md.demo_survey(400).data.assign(
    doses=lambda d: np.where(d.unit == 1, None, np.array(["none", "some", "all"])[d.id % 3]),
    half=lambda d: np.array(["east", "west"])[d.id % 2],
)
JOB = {"nonrespondent": "unit", "items": md.Items("native", iterations=1), "m": 2, "seed": 1}
SEX, BOTH = {"sex == 'female'": 0.52}, {"sex == 'female'": 0.52, "voted == 1": 0.6}
CROSSED = {"sex == 'female'": 0.52, "sex == 'male' and educ == 'degree'": 0.1}
CROSS = "female,2000,2000,1200,5200\nmale,1900,1900,1000,4800\nTotal,3900,3900,2200,10000\n"
LAYOUTS = {
    "percent sign": ("Variable,Category,%\nsex,female,52\nsex,male,48\n", SEX),
    "count and percent": ("Variable,Level,N,Percent\nsex,female,5200,52\nsex,male,4800,48\n", SEX),
    "value is the level": ("Variable,Value,Percentage\nvoted,0,40%\nvoted,1,60%\n", {"voted": 0.6}),
    "R table": ('"","sex","Freq"\n"1","female",5200\n"2","male",4800\n', SEX),
    "R table unnamed": ("Var1,Freq\nfemale,5200\nmale,4800\nSum,10000\n", SEX),
    "name on its own row": (
        "variable,level,value\nsex,,\n,female,52\n,male,48\nvoted,,\n,0,40\n,1,60\n",
        BOTH,
    ),
    "one stub column": (
        "Characteristic,%\nSex,\nFemale,52\nMale,48\nTotal,100\n,\nVoted,\n0,40\n1,60\n",
        BOTH,
    ),
    "a column each": ("level,sex,voted\nfemale,52,\nmale,48,\n0,,40\n1,,60\n", BOTH),
    "cross-table": (f",school,college,degree,Total\n{CROSS}", CROSSED),
    "cross-table with names": (f"sex \\ educ,school,college,degree,All\n{CROSS}", CROSSED),
    "cross-table of codes": (
        "sex by voted,0,1\nfemale,20,32\nmale,20,28\n",
        {"sex == 'male' and voted == 1": 0.28},
    ),
    "R joint table": (
        "sex,voted,Freq\nfemale,0,2000\nmale,0,2000\nfemale,1,3200\nmale,1,2800\n",
        BOTH,
    ),
    "a level named all": (
        "variable,level,n\ndoses,none,2000\ndoses,some,3000\ndoses,all,5000\n",
        {"doses == 'all'": 0.5},
    ),
    "all beside a total": (
        "variable,level,value\ndoses,none,.3\ndoses,some,.2\ndoses,all,.5\ndoses,Total,1\n",
        {"doses == 'all'": 0.5},
    ),
}
BY_HALF = {
    "a column of the data": "variable,level,value,half\n"
    "voted,0,.3,east\nvoted,1,.7,east\nvoted,0,.5,west\nvoted,1,.5,west\n",
    "row percentages": "half/voted,0,1,Total\neast,30,70,100\nwest,50,50,100\n",
    "a column each": "variable,level,east,west,Total\nvoted,0,30,50,40\n,1,70,50,60\n",
}


@pytest.fixture
def imputed(tmp_path):
    def run(text, **options):
        (tmp_path / "margins.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("error", md.MarginWarning)
            warnings.filterwarnings("ignore", "Nonrespondents had to differ")
            return md.impute(DATA, tmp_path / "margins.csv", **JOB, frame="half", **options)

    return run


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_its_shares(imputed, layout):
    text, shares = LAYOUTS[layout]
    imputation = imputed(text)
    for condition, share in shares.items():
        assert imputation.mean(condition).estimate[0] == pytest.approx(share)


@pytest.mark.parametrize("layout", BY_HALF)
def test_a_layout_gives_its_shares_by_group(imputed, layout):
    assert imputed(BY_HALF[layout]).mean("voted", by="half").estimate == pytest.approx([0.7, 0.5])


def test_counts_give_the_population_size(imputed):
    for heading, counts in (("Count", (5200, 4800)), ("Count (thousands)", (5.2, 4.8))):
        text = f"sex,{heading},%\nfemale,{counts[0]},52\nmale,{counts[1]},48\n"
        assert imputed(text).total("sex == 'male'").estimate[0] == pytest.approx(4800)


@pytest.mark.parametrize(
    ("headings", "no", "yes"),
    [
        ("%,Standard error", "40,2", "60,2"),
        ("share,S.E.", ".4,.02", ".6,.02"),
        ("share,SE (%)", "40,2", "60,2"),
        ("value,SE (%)", ".4,2", ".6,2"),
        ("%,MOE (90%)", "40,±3.28971", "60,±3.28971"),
        ("%,Margin of error,Confidence", "40,3.91993,95", "60,3.91993,95"),
        ("count,percent,Std. Error", "4000,40,2", "6000,60,2"),
        ("count,Std. Error,percent", "4000,200,40", "6000,200,60"),
    ],
)
def test_errors_are_read_on_their_own_scale(imputed, headings, no, yes):
    imputation = imputed(f"variable,level,{headings}\nvoted,0,{no}\nvoted,1,{yes}\n")
    assert imputation.mean("voted").se[0] == pytest.approx(0.02, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,0,1\nfemale,20,32\nmale,20,28\n", "'unit', 'voted' all have those"),
        ("variable,level,value,MOE\nvoted,0,40,2\nvoted,1,60,2\n", "confidence level"),
        ("variable,level,value,half\nvoted,0,40,east\nvoted,1,60,east\n", "no values for 'half'"),
        ("variable,level,value,Source\nvoted,0,40,CPS\nvoted,1,60,CPS\n", "'Source' went unused"),
        ("sex,n,%\nfemale,5200,60\nmale,4800,40\n", "differ by up to 8.0 points"),
        ("sex,n\nfemale,5200\nmale,4800\nTotal,12000\n", "nor the sum of the others"),
        ("voted,%\nNo,40\nYes,60\n", "'No', 'Yes', but the data spell those of 'voted' as 0"),
        ("level,%\nred,40\nblue,60\n", "do not name the variable"),
        ("sex,female,52\nsex,male,48\n", "not clear which hold what"),
        ("sex,% 2010,% 2020\nfemale,50,52\nmale,50,48\n", "both '% 2010' and '% 2020'"),
    ],
)
def test_nothing_is_passed_over_in_silence(imputed, text, message):
    with pytest.raises((md.PymdamError, md.MarginWarning), match=message):
        imputed(text)


def test_each_sheet_gives_its_margins(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "margins.xlsx") as book:
        pd.DataFrame({"Notes": ["From the census"]}).to_excel(book, sheet_name="About", index=False)
        sex = pd.DataFrame({"Category": ["female", "male"], "%": [52, 48]})
        sex.to_excel(book, sheet_name="sex", index=False)
        pd.DataFrame({"voted": [0, 1], "share": [0.4, 0.6]}).to_excel(book, index=False)
    with pytest.warns(md.DataWarning, match="'About', which went unused"):
        table = read_margins(path)
    assert table.variable.tolist() == ["sex", "sex", "voted", "voted"]
    assert table.value.tolist() == [52, 48, 0.4, 0.6]
    with pd.ExcelWriter(path := tmp_path / "years.xlsx") as book:
        for year in ("2010", "2020"):
            sex.assign(variable="sex").to_excel(book, sheet_name=year, index=False)
    with pytest.raises(md.FileError, match=r"'2010', '2020'\. Choose one with sheet"):
        read_margins(path)


def test_a_data_frame_may_have_these_layouts_too():
    counts = pd.crosstab(DATA.sex, DATA.educ, margins=True) * 100
    found = md.impute(DATA, counts, **JOB).total("sex == 'male' and educ == 'degree'")
    assert found.estimate[0] == pytest.approx(counts.loc["male", "degree"])
