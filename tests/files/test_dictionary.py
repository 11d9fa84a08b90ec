"""A dictionary file gives the same matrix however it was saved."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sparsiflow.files.dictionary import load_dictionary
from sparsiflow.files.errors import FileError
from sparsiflow.settings.files import dictionary_options
from tests.support.files import saved

MATRIX = [[1.5, 1200, -3], [0, 2, 4.25], [7, 0.5, 0]]
CLEAN = "1.5,1200,-3\n0,2,4.25\n7,0.5,0\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        gzip.compress(CLEAN.replace(",", " ").encode()),
        ("a\tb\tc\r\n" + CLEAN.replace(",", "\t")).encode("utf-16"),
        "a;b;c\n1,5;1.200;\u22123\n0;2;4,25\n7;0,5;0\n",
        '# "a","b","c"\n' + CLEAN,
        "Readings\n\na,b,c\n" + CLEAN + ",,\n",
        ",a,b,c\n0,1.5,1200,-3\n1,0,2,4.25\n2,7,0.5,0\n",
        "Id,a,b,c\n1,1.5,1200,-3\n2,0,2,4.25\n3,7,0.5,0\n",
        "name,a,b,c\nx,1.5,1200,-3\n#y,0,2,4.25\nz,7,0.5,0\n",
    ],
)
def test_text(tmp_path, content):
    assert load_dictionary(saved(tmp_path, content)).tolist() == MATRIX


def test_npy_is_mapped_and_not_read(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    matrix = load_dictionary(str(tmp_path / "a.npy"))
    assert isinstance(matrix, np.memmap)
    assert matrix.tolist() == MATRIX


@pytest.mark.parametrize(("save", "name"), [(sp.save_npz, "a.npz"), (scipy.io.mmwrite, "a.mtx")])
def test_a_sparse_file_stays_sparse(tmp_path, save, name):
    save(tmp_path / name, sp.coo_array(MATRIX))
    assert load_dictionary(str(tmp_path / name)).toarray().tolist() == MATRIX


def test_options_choose_columns_and_settle_doubts(tmp_path):
    path = saved(tmp_path, "1.200;5;9\n3;6;9\n")
    with pytest.raises(FileError, match="--dictionary-options decimal=comma"):
        load_dictionary(path)
    assert load_dictionary(path, dictionary_options("decimal=comma columns=1-2")).tolist() == [[1200, 5], [3, 6]]


@pytest.mark.parametrize(
    ("content", "refusal"),
    [
        (CLEAN + "1,,3\n", "line 4: column 2: is empty"),
        (CLEAN + "1,inf,3\n", "line 4: .*not finite"),
        (CLEAN + "1,2\n", "line 4: .*2 of 3 columns"),
        ("a,b,c\n#DIV/0!,2,3\n" + CLEAN, "line 2: .*'#DIV/0!' is not a number"),
        ("0,1,2\n" + CLEAN, "header=yes"),
        ("a,b,c\n", "no row of numbers"),
        ("", "no rows"),
        (b"\x93NUMPY\x01", "no whole .npy"),
    ],
)
def test_no_row_is_dropped_or_guessed(tmp_path, content, refusal):
    with pytest.raises(FileError, match=refusal):
        load_dictionary(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("array", "refusal"),
    [(np.ones(3), "shape"), (np.ones((2, 2), complex), "real numbers"), (np.array([[{}]]), "of numbers")],
)
def test_an_array_must_be_a_real_matrix_and_is_never_unpickled(tmp_path, array, refusal):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(FileError, match=refusal):
        load_dictionary(str(tmp_path / "a.npy"))
