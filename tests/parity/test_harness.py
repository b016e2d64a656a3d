"""The harness can fail."""

import json
from copy import deepcopy
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from scipy.special import stdtr

from longcart_py.results import longitudinal
from longcart_py.survival import model
from r_reference.__main__ import main
from r_reference.cases import all_cases
from r_reference.cases.manual import APPENDIX_D
from r_reference.judge import Verdict
from r_reference.recording import Recording, StaleRecording
from r_reference.runner import run_case
from r_reference.streams import Stream

CASES = {case.name: case for case in all_cases()}
RECORDING = Recording.read()


def tampered(name, edit):
    key, answer = deepcopy(RECORDING.answers[name])
    for sections in filter(None, (answer.sections, answer.converged)):
        edit(sections)
    return replace(RECORDING, answers={name: (key, answer)})


def complaints(name, edit):
    checks = run_case(CASES[name], tampered(name, edit)).checks
    return " ".join(note for check in checks if check.verdict == Verdict.UNEXPLAINED for note in check.notes)


def nudge(section, column, i, by):
    def edit(sections):
        sections[section][column][i] += by

    return edit


def drop_node(i):
    def edit(sections):
        for cells in (*sections["Treeout"].values(), *sections["exact"].values()):
            del cells[i]

    return edit


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        (APPENDIX_D, nudge("tests", "pval", 1, 2e-7), "tests, pval, node 1, covariate 'age'"),
        (APPENDIX_D, nudge("tests", "statistic", 0, 3e-5), "tests, statistic, node 1, covariate 'horTh1'"),
        (APPENDIX_D, nudge("tests", "type", 0, 1), "tests, type"),
        (APPENDIX_D, nudge("exact", "index", 2, 1e-12), "node 4, covariate 'progrec': index is 90.0"),
        (APPENDIX_D, drop_node(4), "node 5 of R is missing: node 9"),
        (APPENDIX_D, drop_node(10), "node 7 is not in R"),
        (APPENDIX_D, nudge("Treeout", "median.T", 3, 0.001), "median.T, node 8"),
        (APPENDIX_D, nudge("predict.SurvCART 1", "node", 5, 1), "node, row 5"),
        (APPENDIX_D, lambda sections: sections.pop("splits"), "splits: the columns"),
        (APPENDIX_D, lambda sections: sections.update(call={"error": ["for no known reason"]}), "R stopped"),
        (
            APPENDIX_D,
            lambda sections: sections.update({"predict.SurvCART 1": {"error": ["no"]}}),
            "R stopped",
        ),
        ("figures/plain", nudge("KMPlot 1", "lower", 9, 1e-6), "KMPlot 1, lower"),
        ("tree/gbsg2/lognormal-NA", nudge("tests", "pval", 1, 2e-7), "tests, pval"),
        ("longitudinal-tree/pbcseq", nudge("tests", "pval", 1, 2e-5), "tests, pval"),
        ("longitudinal-tree/pbcseq", nudge("shown predict", "predval", 3, 1e-3), "shown predict, predval"),
        (APPENDIX_D, nudge("shown rules", "upper", 2, 1e-3), "shown rules, upper"),
        (APPENDIX_D, nudge("shown fields", "AIC.tree", 0, 0.02), "shown fields, AIC.tree"),
        ("corrected/lung/route", nudge("tests", "pval", 1, 2e-7), "tests, pval"),
        ("corrected/lung/route", nudge("routing", "node", 1, 1), "routing, node"),
        ("formula/clinical/1", nudge("tests", "statistic", 1, 1e-3), "tests, statistic"),
        ("manual/PoS/1", nudge("probabilities", "pos", 0, 1e-9), "probabilities, pos"),
        ("difference/B2", nudge("tests", "pval", 0, 0.5), "R does not behave as B2 says"),
        ("difference/B2", nudge("tests", "pval", 0, 1e-6), "tests, pval"),
        ("difference/A11", nudge("Treeout", "loglik", 0, 0.1), "loglik"),
    ],
)
def test_a_changed_answer_is_caught(name, edit, message):
    assert complaints(name, lambda sections: None) == ""
    assert message in complaints(name, edit)


def test_wrong_quartiles_are_caught_though_as_r_works_them_out_again(monkeypatch):
    monkeypatch.setattr(model, "QUARTILES", (0.3, 0.5, 0.75))
    (note, *_) = run_case(CASES[APPENDIX_D], RECORDING).checks[0].notes
    assert note.startswith("shown Treeout, Q1.T, node 1")


def test_halved_p_values_of_coefficients_are_caught(monkeypatch):
    monkeypatch.setattr(longitudinal, "stdtr", lambda df, t: stdtr(df, t) / 2)
    (note,) = run_case(CASES["corrected/formula/8"], RECORDING).checks[0].notes
    assert note.startswith("shown coefficients, p-value")


def test_an_r_error_is_never_a_match():
    assert [check.verdict for check in run_case(CASES["difference/A4"], RECORDING).checks] == [
        Verdict.R_ERROR
    ]


def test_a_changed_input_is_stale():
    case = CASES[APPENDIX_D]
    changes = [
        {"data": lambda: case.data().replace({"time": {1814: 1815}})},
        {"arguments": case.arguments | {"alpha": 0.1}},
        {"name": "new"},
    ]
    for change in changes:
        with pytest.raises(StaleRecording, match="nox -s record"):
            run_case(replace(case, **change), RECORDING)


def test_the_stream_is_splitmix64():
    stream = Stream("")
    stream._state = 0
    assert stream.uniform(1)[0] == ((0xE220A8397B1DCDAF >> 12) + 0.5) / 2**52


@pytest.mark.parametrize(("by", "status", "verdict"), [(0, 0, "PASS: 0"), (1e-3, 1, "FAIL: 1")])
def test_the_exit_status_and_the_reports_give_the_verdict(tmp_path, monkeypatch, by, status, verdict):
    recording = tampered(APPENDIX_D, nudge("tests", "pval", 1, by))
    monkeypatch.setattr(Recording, "read", lambda: recording)
    assert main(["--recorded", "--only", APPENDIX_D, "--out", str(tmp_path)]) == status
    summary = json.loads((tmp_path / "report.json").read_text())
    assert (summary["mode"], summary["verdict"][:7]) == ("recorded", verdict)
    for name in ("report.md", "report.html"):
        page = (tmp_path / name).read_text()
        assert page.index(verdict) < page.index("recorded answers") < page.index("Tolerances")


def test_a_run_in_which_r_only_stops_fails(tmp_path):
    assert main(["--recorded", "--only", "difference/A4$", "--out", str(tmp_path)]) == 1
    assert "FAIL: nothing was compared (R stopped" in (tmp_path / "report.md").read_text()
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("failures") == "1"


def test_a_report_records_the_run_and_each_value(tmp_path, monkeypatch):
    monkeypatch.setattr(Recording, "read", lambda: tampered(APPENDIX_D, nudge("tests", "pval", 1, 0.25)))
    main(["--recorded", "--only", APPENDIX_D, "--out", str(tmp_path)])
    page = (tmp_path / "report.md").read_text()
    assert 'time.dist = "weibull", cens.dist = "exponential"' in page
    assert "| node 1, covariate 'age' | pval | 0.8622948084 | 0.6122948084 | -2.5e-01 |" in page
    assert all(
        f"| {item}" in page for item in ("Command", "SHA-256", "Commit", "System", "survival", "numpy")
    )
    assert str(tmp_path) not in page
    (failure,) = ElementTree.parse(tmp_path / "junit.xml").iter("failure")
    assert "node 1, covariate 'age'" in failure.get("message")


def test_selecting_nothing_is_an_error(capsys):
    assert main(["--recorded", "--only", "no such case"]) == 2
    assert "No case" in capsys.readouterr().err
