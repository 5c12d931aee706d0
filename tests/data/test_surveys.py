"""Each layout of one small study must give the same long table, or say where it is broken."""

import csv
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import choices, quiet_fit

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CRUISE = Path(__file__).parents[2] / "examples" / "data" / "cruise.csv.gz"
PEOPLE = [11, 12, 13, 14]
# By (person, task, concept, attribute). Everyone has the same second task. Answer 3 is none, and 0 is no answer.
LEVELS = np.random.default_rng(1).integers(1, 4, (4, 3, 2, 2))
LEVELS[:, 1] = LEVELS[0, 1]
ANSWERS = np.array([[1, 2, 3], [2, 1, 1], [3, 2, 0], [0, 0, 0]])
NAMES = ["Brand", "Price"]


def as_csv(rows):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()


def cho(people=PEOPLE, levels=LEVELS, answers=ANSWERS, none=1):
    lines = []
    for person, tasks, picks in zip(people, levels, answers):
        lines += [[person, 2, levels.shape[3], len(tasks), none], [55, -1.5]]
        for concepts, pick in zip(tasks, picks):
            lines += [[len(concepts), 1], *concepts, [pick, 20]]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def single(by_number=False):
    rows = [["sys_RespNum", "Task", "Concept", "Att 1 - Brand", "Att 2 - Price", "Response"]]
    for person, task in np.ndindex(4, 3):
        pick = ANSWERS[person, task]
        for concept, levels in enumerate([*LEVELS[person, task], [0, 0]][: 3 - by_number], start=1):
            answer = pick * (concept == 1) if by_number else int(pick == concept)
            rows.append([PEOPLE[person], task + 1, concept, *levels, answer])
    return as_csv(rows)


def design(numbers=(1, 2)):
    rows = [["Version", "Set", "Position", "Att 1 - Brand", "Att 2 - Price"]]
    rows += [[0, 1, concept + 1, *LEVELS[0, 1, concept]] for concept in range(2)]
    for person, task, concept in np.ndindex(4, 2, 2):
        rows.append([4 - person, numbers[task], concept + 1, *LEVELS[person, 2 * task, concept]])
    return as_csv(rows)


def responses():
    rows = [
        ["sys_RespNum", "Age", "sys_CBCVersion_Cars", "Cars_Random1", "Cars_Fixed1", "Cars_Random2", "Notes"]
    ]
    for person in range(4):
        rows.append(
            [PEOPLE[person], 30 + person, 4 - person, *(pick or "" for pick in ANSWERS[person]), "a, b"]
        )
    return as_csv(rows)


def qualtrics(names, texts, rows):
    ids = [f'{{"ImportId":"{name}"}}' for name in names]
    return as_csv([["ResponseId", *names], ["Response ID", *texts], [ids[0], *ids], *rows])


def conjoint():
    """Odd people see the attributes in the other order. Q4 repeats the first task with its profiles swapped."""
    shown = [(1, "12"), (2, "12"), (3, "12"), (1, "21")]
    texts = [
        "Which?\n" + " ".join(f"[Field-F-{task}-{profile}-1]" for profile in order) for task, order in shown
    ]
    fields = [f"F-{task}-{rest}" for task in "123" for rest in ["1", "2", "1-1", "1-2", "2-1", "2-2"]]
    rows = []
    for person in range(4):
        words = [["", "Car A", "Car B", "Neither"][pick] for pick in [*ANSWERS[person], 2 * (person == 0)]]
        step = 1 - 2 * (person % 2)
        cells = [cell for task in LEVELS[person] for cell in [*NAMES[::step], *task[:, ::step].ravel()]]
        rows.append([PEOPLE[person], person < 2, *words, *cells])
    return qualtrics(["Finished", "Q1", "Q2", "Q3", "Q4", *fields], ["Finished", *texts, *fields], rows)


def maxdiff(best="2", worst="1", order="DO-Q-{}", shown=("4|1|2", "3|2|1")):
    items = ["Tea", "Iced-tea", "Milk", "=Water"]
    names = [
        *(f"{task}_{item}" for task in ("Q1", "Q2") for item in range(1, 5)),
        *map(order.format, ["Q1", "Q2"]),
    ]
    texts = [f"Most and least, one-by-one? - {item}" for item in items * 2] + ["Display order"] * 2
    rows = [
        ["R_a", best, "", "", worst, "", worst, best, "", *shown],
        ["R_b", "", best, "", worst, "", best, "", "", *shown],
    ]
    return qualtrics(names, texts, rows)


def saved(folder, text, name="export.csv"):
    (path := folder / name).write_text(text, encoding="utf-8")
    return path


LAYOUTS = {
    "cho": ([cho()], lambda one: cz.data.read_sawtooth(one, attributes=NAMES)),
    "single": ([single()], cz.data.read_sawtooth),
    "single by number": ([single(by_number=True)], cz.data.read_sawtooth),
    "pair": ([responses(), design()], cz.data.read_sawtooth),
    "pair numbered by place": ([responses(), design((1, 3))], cz.data.read_sawtooth),
    "conjoint": ([conjoint()], cz.data.read_qualtrics),
    "maxdiff": ([maxdiff()], cz.data.read_qualtrics),
}


def read(layout, folder, texts=None, **options):
    names = ["export.cho" if layout == "cho" else "export.csv", "design.csv"]
    usual, reader = LAYOUTS[layout]
    return reader(*(saved(folder, text, name) for text, name in zip(texts or usual, names)), **options)


@pytest.mark.parametrize("layout", list(LAYOUTS)[:-1])
def test_every_layout_gives_the_study_and_counts_what_is_missing(layout, tmp_path):
    with pytest.warns(
        UserWarning, match=r"1 of 4 respondents, who answered no task \(14\)\. 1 unanswered tasks of 1"
    ):
        table = read(layout, tmp_path)
    assert list(table) == ["person", "task", "alternative", "chosen", *NAMES, "holdout"]
    is_answered = ANSWERS > 0
    person, task = np.nonzero(is_answered)
    assert list(table.person[::3]) == list(11 + person) and list(table.task[::3]) == list(1 + task)
    assert list(table.alternative) == ["1", "2", "none"] * 8
    assert list(table.chosen.to_numpy().reshape(8, 3) @ [1, 2, 3]) == list(ANSWERS[is_answered])
    is_none = table.alternative == "none"
    np.testing.assert_array_equal(table.loc[~is_none, NAMES].astype(int), LEVELS[is_answered].reshape(-1, 2))
    assert table.loc[is_none, NAMES].isna().all(axis=None) and (table[NAMES].dtypes == "category").all()
    assert list(table.holdout) == list((table.task == 2) & (layout != "conjoint"))


def test_a_real_study_has_its_log_likelihood_in_both_layouts(tmp_path):
    plain = pd.read_csv(CRUISE)
    names = list(plain)[4:]
    answers = plain.alt[plain.chosen == 1].to_numpy().reshape(600, 15)
    text = cho(plain.respondent.unique(), plain[names].to_numpy().reshape(600, 15, 4, 6), answers, none=0)
    table = cz.data.read_sawtooth(saved(tmp_path, text, "cruise.cho"), attributes=names)
    pd.testing.assert_frame_equal(table, cz.data.read_sawtooth(CRUISE))
    np.testing.assert_array_equal(table.drop(columns="holdout").astype(int), plain)
    assert cz.mle(cz.models.mnl(choices(table), " + ".join(names))).loglik == pytest.approx(
        -11371.838, abs=1e-3
    )


def test_labels_numbers_covariates_and_fixed_tasks_are_options(tmp_path):
    labels = {"make": ["Audi", "BMW", "Fiat"], "cost": ["$1", "$2.50", "$4"]}
    table = read("pair", tmp_path, attributes=labels, numbers=["cost"], keep=["age"], keep_fixed=False)
    assert list(table.make[:2]) == [labels["make"][code - 1] for code in LEVELS[0, 0, :, 0]]
    assert list(table.cost[:2]) == [[1, 2.5, 4][code - 1] for code in LEVELS[0, 0, :, 1]]
    assert list(table.age.astype(int)) == list(table.person + 19)
    assert set(table.task) == {1, 3} and "3 answers to fixed tasks" in repr(choices(table, none="none"))


def test_what_was_left_out_stays_with_a_saved_fit(tmp_path):
    data = choices(read("cho", tmp_path), none="none")
    quiet_fit(cz.models.mnl(data, "Brand"), draws=4, tune=4, chains=1).save(tmp_path / "fit.nc")
    loaded = cz.load(tmp_path / "fit.nc").model._choicezoo.specification
    assert "1 of 4 respondents" in loaded.describe()["Data"]
    assert loaded.terms == ["Brand[1]", "Brand[2]", "Brand[3]"]


def test_a_dual_response_becomes_would_buy(tmp_path):
    table = pd.read_csv(io.StringIO(responses())).replace(3, 1)
    table = table.assign(**{f"{name}_none": [1, 2, 1, 1] for name in table.filter(regex="^Cars")})
    found = cz.data.read_sawtooth(table, saved(tmp_path, design()))
    assert list(found.would_buy) == list((found.person != 12).astype(int))


def test_a_repeated_task_is_read_on_request_in_the_order_that_it_was_shown(tmp_path):
    with pytest.warns(UserWarning, match="The answers in Q4"):
        read("conjoint", tmp_path)
    table = read("conjoint", tmp_path, questions=["Q1", "Q2", "Q3", "Q4"])
    again = table[table.holdout].dropna()
    np.testing.assert_array_equal(again[NAMES].astype(int), LEVELS[0, 0, ::-1])
    assert list(again.chosen) == [0, 1]


def test_qualtrics_own_conjoint_is_read(tmp_path):
    names = ["C1", "feature0.DISPLAY_NAME", "feature0.1.1_CBCONJOINT", "feature0.1.2_CBCONJOINT"]
    path = saved(tmp_path, qualtrics(names, names, [["R_a", 2, "Size", "1.1", "1.10"]]))
    for source in (path, pd.read_csv(path, dtype=str)):
        assert cz.data.read_qualtrics(source)[["chosen", "Size"]].to_numpy().tolist() == [
            [0, "1.1"],
            [1, "1.10"],
        ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (maxdiff(), {}),
        (maxdiff("1", "2"), {"best": 1}),
        (maxdiff("Most liked", "Least liked", "{}_DO", ["=Water|Tea|Iced-tea", "Milk|Iced-tea|Tea"]), {}),
    ],
    ids=["codes", "other codes", "words"],
)
def test_a_maxdiff_has_the_items_that_were_shown(text, options, tmp_path):
    with pytest.warns(UserWarning, match=r"1 unanswered tasks of 1 unfinished respondents \(R_b\)"):
        table = read("maxdiff", tmp_path, [text], **options)
    assert list(table.alternative) == [
        "=Water",
        "Tea",
        "Iced-tea",
        "Milk",
        "Iced-tea",
        "Tea",
        "=Water",
        "Tea",
        "Iced-tea",
    ]
    assert list(table.best - table.worst) == [-1, 1, 0, 1, -1, 0, -1, 0, 1]


@pytest.mark.parametrize(
    ("layout", "texts", "message"),
    [
        ("cho", [cho()[:-5]], "line 55, person 14: The file ends before the answer to task 3"),
        ("cho", [cho(none=0)], "line 14, person 11: The answer to task 3 is 3.*no none option"),
        ("cho", [cho().replace("55 ", "", 1)], "line 2, person 11: Expected 2 values"),
        ("cho", [cho([11, 11])], "person 11: This person has a second record"),
        ("cho", [cho(none=2)], "dual response"),
        ("single", [single().rpartition("14,3,3")[0]], "line 36, person 14.*cut short"),
        ("single", [single().replace(",0\n", ",1\n", 1)], "line 2, person 11: Response marks several"),
        ("single", [responses()], "Give its design file as design="),
        ("single", [design()], "looks like a design"),
        ("pair", [design(), responses()], "design.csv"),
        ("pair", [responses().replace(",30,4,", ",30,9,"), design()], "line 2, person 11.*no version 9"),
        ("pair", [responses().replace(",30,4,1", ",30,4,4"), design()], "person 11: Cars_Random1 is 4"),
        (
            "pair",
            [responses(), design().rpartition("1,2,1,")[0].rpartition("\n")[0]],
            "Version 1 .* has 1 tasks",
        ),
        ("pair", [responses().replace("Notes", "sys_CBCVersion_B"), design()], "exercise='Cars'"),
        ("conjoint", [conjoint()[:-12]], r"line \d+: \d+ cells under a header"),
        ("conjoint", [conjoint().replace("Car B", "Car C", 1)], "person 11: Q2 is 'Car C'"),
        ("conjoint", [conjoint().replace("Field", "")], "with questions="),
        ("maxdiff", [maxdiff(shown=["3|1|2", "3|2|1"])], "person R_a: The worst of Q1 was not displayed"),
        ("maxdiff", [maxdiff("Up", "Down")], "with best="),
    ],
    ids=lambda value: "" if isinstance(value, list) else value,
)
def test_a_broken_export_is_refused_with_its_place(layout, texts, message, tmp_path):
    with pytest.raises(cz.DataError, match=message):
        read(layout, tmp_path, texts)


def damaged(text, rng):
    """Cut a file short, lose or repeat a line, or overwrite some characters or cells."""
    lines = text.splitlines(keepends=True)
    line = rng.integers(len(lines))
    junk = rng.choice(
        ["", "0", "1", "3", "-1", "99", "1e9", "9" * 25, "x", "NA", "none", '"', "\n", ",", "|", "²", "\0"]
    )
    mark = "," if "," in text else " "
    cells = text.split(mark)
    cell = rng.integers(len(cells))
    place = rng.integers(len(text))
    return [
        text[:place],
        text[:place] + junk + text[place + 1 :],
        "".join(lines[:line] + lines[line + 1 :]),
        "".join(lines[: line + 1] + lines[line:]),
        mark.join([*cells[:cell], junk, *cells[cell + 1 :]]),
        mark.join([*cells[:cell], rng.choice(cells), *cells[cell + 1 :]]),
    ][rng.integers(6)]


def assert_table_or_refusal(layout, folder, texts):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            table = read(layout, folder, texts)
    except cz.DataError:
        return
    assert len(table) and not table.duplicated(["person", "task", "alternative"]).any()
    assert (
        table.groupby(["person", "task"])[["chosen"] if "chosen" in table else ["best", "worst"]].sum() == 1
    ).all(axis=None)


@pytest.mark.parametrize("layout", ["cho", "single", "single by number", "pair", "conjoint", "maxdiff"])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_a_damaged_export_gives_a_table_or_a_refusal(layout, seed, tmp_path_factory):
    rng = np.random.default_rng(seed)
    texts = list(LAYOUTS[layout][0])
    for which in rng.integers(len(texts), size=rng.integers(1, 3)):
        texts[which] = damaged(texts[which] or " ", rng)
    assert_table_or_refusal(layout, tmp_path_factory.getbasetemp(), texts)


@given(text=st.text(st.characters(codec="utf-8")) | st.text('012 ,\n"-'))
def test_any_text_gives_a_table_or_a_refusal(text, tmp_path_factory):
    for layout in ("cho", "single", "pair", "conjoint"):
        assert_table_or_refusal(layout, tmp_path_factory.getbasetemp(), [text] * len(LAYOUTS[layout][0]))


@pytest.mark.parametrize("layout", ["single", "conjoint"])
def test_the_order_of_the_columns_does_not_matter(layout, tmp_path):
    rows = [row[::-1] for row in csv.reader(io.StringIO(LAYOUTS[layout][0][0]))]
    pd.testing.assert_frame_equal(
        read(layout, tmp_path, [as_csv(rows)]), read(layout, tmp_path), check_like=True
    )
