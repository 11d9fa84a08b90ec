"""The forms that a dictionary takes, its fingerprint, and dictionaries that misbehave."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsiflow import PaperRowSketch, RowSketch
from sparsiflow_sketches.errors import MismatchError, SettingsError, TooLargeError
from tests.support.sketches import EPSILON, matrix, same_result

MATRIX = matrix(8000)


class OnDemand:
    def __init__(self, rows, shape=MATRIX.shape):
        self.rows, self.shape = rows, shape

    def __getitem__(self, numbers):
        assert (np.diff(numbers) > 0).all()
        return self.rows(numbers)


def mapped(folder):
    np.save(folder / "matrix.npy", np.asfortranarray(MATRIX.astype(">f8")))
    return np.load(folder / "matrix.npy", mmap_mode="r")


def halves(folder):
    """A CSR array that lists each entry twice, and the columns in falling order."""
    values, rows = np.tile(MATRIX[:, ::-1] / 2, 2).ravel(), len(MATRIX)
    return sp.csr_array((values, np.tile([1, 0], 2 * rows), 4 * np.arange(rows + 1)))


FORMS = {
    "lists": lambda folder: MATRIX.tolist(),
    "memory-mapped": mapped,
    "coo_matrix": lambda folder: sp.coo_matrix(MATRIX),
    "unsorted": halves,
    "computed": lambda folder: OnDemand(MATRIX.__getitem__),
    "computed and sparse": lambda folder: OnDemand(lambda numbers: sp.csc_array(MATRIX[numbers])),
}


def folded(dictionary):
    sketch = RowSketch(dictionary, EPSILON, 1, "sketch")
    sketch.insert(np.arange(dictionary.shape[0] if hasattr(dictionary, "shape") else len(dictionary)))
    return sketch


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_one_matrix_gives_the_same_bytes(form, tmp_path):
    sketch, plain = folded(form(tmp_path)), folded(MATRIX)
    assert sketch.to_bytes() == plain.to_bytes()
    assert sketch.sparsify().row.tolist() == plain.sparsify().row.tolist()
    assert same_result(RowSketch.from_bytes(plain.to_bytes(), sketch.dictionary).sparsify(), sketch.sparsify())


@pytest.mark.parametrize("kind", [RowSketch, PaperRowSketch])
@pytest.mark.parametrize(
    "other",
    [[[1, 2], [3, np.nextafter(4, 5)]], [[3, 4], [1, 2]], [[2, 1], [4, 3]], [[1, 2], [3, 4], [0, 0]]],
    ids=["last bit", "rows swapped", "columns swapped", "longer"],
)
def test_another_dictionary_is_refused(kind, other):
    sketch = kind([[1, 2], [3, 4]], EPSILON, 1)
    with pytest.raises(MismatchError, match="another dictionary"):
        kind.from_bytes(sketch.to_bytes(), other)
    with pytest.raises(MismatchError, match="dictionary is"):
        sketch.merge(kind(other, EPSILON, 1))


@pytest.mark.parametrize(
    ("dictionary", "cause"),
    [
        ([[1, 2], [3, np.nan]], "nan in row 1, column 1"),
        (sp.csr_array([[0, 0], [np.inf, 0]]), "inf in row 1, column 0"),
        ([[1e200]], "at most 1e"),
        ([[1, 2], [3]], "all of one length"),
        (np.ones(3), "must have rows and columns"),
        (np.ones((0, 3)), "must have rows and columns"),
        (np.ones((2, 2), complex), "real numbers"),
        ("matrix.npy", "a str is none of these"),
        (OnDemand(lambda numbers: np.ones((len(numbers), 3))), r"shape \(8000, 3\)"),
        (OnDemand(lambda numbers: np.full((len(numbers), 2), len(numbers))), "from one reading to the next"),
    ],
)
def test_a_bad_dictionary_is_refused_by_name(dictionary, cause):
    with pytest.raises(SettingsError, match=cause):
        RowSketch(dictionary)


def test_too_many_columns_are_refused():
    with pytest.raises(TooLargeError, match="limit is 2048"):
        RowSketch(sp.eye_array(2049))


def test_a_dictionary_that_grows_in_place_changes_nothing():
    changing = MATRIX.copy()
    sketch = folded(changing)
    changing[5] *= 1e30
    with pytest.raises(MismatchError, match="has changed since it was opened"):
        sketch.delete([4, 5])
    assert sketch == folded(MATRIX)


def test_a_dictionary_that_fails_in_the_middle_of_a_batch_changes_nothing():
    source = OnDemand(MATRIX.__getitem__)
    sketch = folded(source)
    sketch.dictionary.block_rows = 1000
    source.rows = MATRIX[:7500].__getitem__
    with pytest.raises(IndexError):
        sketch.delete(np.arange(8000))
    assert sketch == folded(MATRIX)
