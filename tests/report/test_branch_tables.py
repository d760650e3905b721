"""Branch tables in a result and its files."""

from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
import pytest
from support import TESTS
from support.report import feeder, flow_result

import varplan
from varplan.formats import result as result_file


def test_a_study_rating_is_the_base_of_loading_and_a_share_of_it_is_not():
    plain = flow_result(feeder()).branch_loading_percent
    ratings = [
        varplan.Rating(branch=2, rating_mva=16.0, max_loading_percent=90),
        varplan.Rating(branch=3, rating_mva=0),
    ]
    rated = flow_result(feeder(ratings=ratings, limits=varplan.Limits(max_loading_percent=80))).branch_loading_percent
    assert rated["branch:1"].tolist() == pytest.approx(plain["branch:1"].tolist())
    assert rated["branch:2"].tolist() == pytest.approx((plain["branch:2"] / 2).tolist())
    assert rated["branch:3"].isna().all()


def test_an_unrated_branch_is_empty_in_every_file(tmp_path):
    study = feeder()
    branches = (replace(study.network.branches[0], rating_from_mva=inf, rating_to_mva=inf), *study.network.branches[1:])
    study = replace(study, network=replace(study.network, branches=branches))
    result = flow_result(study)
    varplan.write_outputs(study, result, tmp_path)
    wanted = result.branch_loading_percent.to_numpy()
    assert np.isnan(wanted[:, 0]).all() and np.isfinite(wanted[:, 1:]).all()
    for table in (
        varplan.read_result(tmp_path).branch_loading_percent,
        pd.read_csv(tmp_path / "branch_loading_percent.csv", index_col=0),
        pd.read_excel(tmp_path / "tables.xlsx", "branch_loading_percent", index_col=0),
    ):
        np.testing.assert_allclose(table.to_numpy(), wanted)


def test_they_do_not_make_a_result_too_large_to_read(tmp_path, monkeypatch):
    monkeypatch.setattr(result_file, "_MOST_NUMBERS", 10)
    varplan.write_outputs(feeder(), flow_result(feeder()), tmp_path, light=True)
    assert varplan.read_result(tmp_path).branch_p_mw.empty and (tmp_path / "branch_p_mw.csv").exists()


def test_a_result_stored_without_them_still_gets_its_report(tmp_path):
    stored = TESTS / "data" / "format1"
    result = varplan.read_result(stored)
    varplan.write_outputs(varplan.read_study(stored / "study.toml"), result, tmp_path)
    assert result.branch_p_mw.empty and "Most loaded branches" in (tmp_path / "report.html").read_text("utf-8")
