"""The part of MATLAB that is understood, and the refusal of the rest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.matpower import SMALL_CASE, contents, faults_of_text, read_text

from varplan import InputError, read_network
from varplan.formats.matpower.script import evaluate_script

NEXT_LINE = f"line {SMALL_CASE.count(chr(10)) + 1}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2, 3 +4]", [[-1, 3, 4]]),
        ("a = 5; x = [a (1) a(1) -a]", [[5, 1, 5, -5]]),
        ("x = [1, 2, ... more\n 3\n 4 5 6 % it's ]\n]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2\n 6/sqrt(4) 4;\n 5 6]", [[1, 2], [3, 4], [5, 6]]),
        ("x = [.5 5. 1e-2 1D2 -Inf]", [[0.5, 5, 0.01, 100, -np.inf]]),
        ("x = [-2^2, 2^-1, 2^3^2, 8/4/2, 1-2-3, 1+2*3, 2^-1*4]", [[-4, 0.5, 64, 1, -4, 7, 2]]),
        ("x = 1./[2 4].^2", [[0.25, 0.0625]]),
        ("a = [1 2]; x = [a' a']", [[1, 1], [2, 2]]),
        ("x = [1:3, 7:-2:3, 5:4]", [[1, 2, 3, 7, 5, 3]]),
        ("x = ones(2, 1) * [3 4]", [[3, 4], [3, 4]]),
        ("x = round([0.5 1.5 2.5 -0.5])", [[1, 2, 3, -1]]),
        ("x = (1 < 2) + (2 < 3)", [[2]]),
        ("x = [1 2; 3 4]; x(end+1, :) = [5 6]; x(1, :) = []", [[3, 4], [5, 6]]),
        ("x = [1 2; 3 4]; x(:, 1) = []", [[2], [4]]),
        ("x = [1 2]; x(:, :) = []; x = size(x)", [[0, 2]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, end) = 9", [[1, 2], [3, 9]]),
        ("x = [1 2; 3 4]; x(:, [2 1]) = x", [[2, 1], [4, 3]]),
        ("x = [1 2]; y = x; y(1) = 5", [[1, 2]]),
        ("s.a = 1; t = s; t.a(1) = 2; x = s.a", [[1]]),
        ("x = 1; if 0, x = 2; elseif [1 1], x = 3; else x = 4; end", [[3]]),
        ("x = 1; if x\n return\n end\n x = 2", [[1]]),
        ("x = 1; if false, x = system('ls'); end", [[1]]),
        ("x = 1;\n%{\nx = 2;\n %{\n %}\nx = 3;\n%}\n", [[1]]),
        ("define_constants; x = [PD ANGMIN PF PC1 MU_PMAX NCOST]", [[3, 12, 14, 11, 22, 4]]),
        ("clc; clear all; close all\nformat long g\nx = 1; y = 2; clear y, disp(x); fprintf('%d', x); 'note'", [[1]]),
        ("x = ones(2); clear\nx(2) = 3; format = 2; x = x * format", [[0, 6]]),
        ("c = idx_dcline; x = c.LOSS1", [[17]]),
        ("function x = f()\nx = 1;\nend\nfunction y = g\n!ls", [[1]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(text, expected):
    np.testing.assert_array_equal(evaluate_script(text, "")["x"], expected)


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("system('touch MARK');", "nothing in it is run"),
        ("x = system('touch MARK');", "nothing in a case is run"),
        ("!touch MARK", "not expected"),
        ("eval('x = 1')", "nothing in it is run"),
        ("load other.mat", "`load`"),
        ("mpc = loadcase('case9');", "`loadcase`"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", "`for` is not supported"),
        ("while 1, end", "`while` is not supported"),
        ("mpc.bus(:, PD) = 0;", "`PD`"),
        ("mpc.bus(:, 3) = [1 2];", "1x2 values do not fit into 3x1"),
        ("x = mpc.bus(4, 1);", "beyond the last"),
        ("x = mpc.bus(0, 1);", "whole number from 1"),
        ("x = mpc.bus * mpc.bus';", "matrix algebra"),
        ("x = [1 2i];", "not expected"),
        ("x = 'open", "no closing quote"),
        ("x = [1 2;\n3 4", "no closing ']'"),
        ("x = [1 2;\nmpc.y = 3;", "no closing ']'"),
        ("x = [1 2 3;\n1 2;\n3 4];", "this row has 3 values, and others of its table 2"),
        ("mpc.gen = [1 'a'];", "not a text"),
        ("mpc.extra = [1 'a']; mpc.bus(1, 3) = mpc.extra(1);", "could not be read"),
        ("mpc.extra = [1 system('touch MARK')];", "nothing in a case is run"),
        ("y = 1; clear y; x = y;", "`y` is neither"),
        ("%{\nx = 1", "never closed"),
        ("x = 1:1e15;", "over the limit"),
        ("x = 0:1e-300:Inf;", "over the limit"),
        ("x = zeros(1e6);", "over the limit"),
        ("x = zeros(2, NaN);", "over the limit"),
        ("x = zeros(0, 1e300);", "over the limit"),
        ("x = (1:1e5)' + (1:1e5);", "over the limit"),
        ("mpc.bus(1e9, 1) = 1;", "over the limit"),
        ("x = mpc.bus(ones(1, 1e5), ones(1, 1e5));", "over the limit"),
        pytest.param("x = 1;" + "x = [x x];" * 60, "over the limit", id="doubling"),
        pytest.param("x = ones(1e3);" + "x = x + 1;" * 999, "over the limit", id="long work"),
        pytest.param("x.a = 1;" + "x.a = x; x.b = x;" * 60, "over the limit", id="doubling struct"),
        pytest.param("x = " + "(" * 99_999, "nested", id="parentheses"),
        pytest.param("x = " + "[" * 99_999, "nested", id="brackets"),
        pytest.param("x = " + "-" * 99_999 + "1", "nested", id="signs"),
        pytest.param("x = mpc" + ".a" * 99_999, "nested", id="fields"),
        pytest.param("if 1, " * 99_999, "nested", id="ifs"),
    ],
)
def test_the_rest_is_refused_by_line(tmp_path, monkeypatch, statement, reason):
    monkeypatch.chdir(tmp_path)
    (fault,) = faults_of_text(tmp_path, SMALL_CASE + statement)
    assert (fault.file, fault.element) == (str(tmp_path / "case.m"), NEXT_LINE)
    assert reason in fault.message
    assert not (tmp_path / "MARK").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_however_it_is_saved(tmp_path, encoding, line_end):
    text = SMALL_CASE + "% Größe\nmpc.bus_name = {'Süd', 'Nord', 'Écluse'};\n"
    (tmp_path / "saved.M").write_bytes(text.replace("\n", line_end).encode(encoding))
    network = read_network(tmp_path / "saved.M")
    assert contents(network) == contents(read_text(tmp_path, text))
    assert network.buses[2].name == "Écluse"


_PIECES = "x y s s.a end ( ) [ ] { } : , ; ' = + - * / ^ < & ~ 0 1 2 1e9 NaN Inf 'a' size zeros find sum if [] x(:) c"


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["y =", "x(", "c{", "y = x(", "y = ["]), st.lists(st.sampled_from(_PIECES.split()), max_size=8))
def test_any_text_gives_values_or_a_line(start, pieces):
    try:
        variables = evaluate_script("x = [1 2; 3 4]; s.a = 1; c = {'a'};\n" + " ".join([start, *pieces]), "")
    except InputError as error:
        assert error.faults[0].element == "line 2"
    else:
        assert all(value.ndim == 2 for value in variables.values() if isinstance(value, np.ndarray))
