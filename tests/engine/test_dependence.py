import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.engine.dependence import find_used_elements, narrow
from bayesgum.engine.evaluation import Program
from bayesgum.graph.node import walk

BAND = np.eye(3) + np.eye(3, k=1)
#: Each takes and gives a 3 by 3 matrix, and never loses the effect of a positive change.
STEPS = [
    lambda x: x.T,
    lambda x: x[::-1] * 2,
    lambda x: x + x[:, :1],
    lambda x: x + x.sum(axis=0),
    lambda x: BAND @ x,
    lambda x: x @ BAND,
    lambda x: np.where(BAND > 0, x, x.T),
    lambda x: np.concatenate([x[2:], x[:1], x[:1]]),
    lambda x: np.sqrt(x),
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(STEPS), max_size=4), st.integers(0, 8))
def test_the_used_elements_are_those_whose_change_reaches_the_output(steps, position):
    y = x = bg.normal("x", 1, 0.1, shape=(3, 3))
    for step in steps:
        y = step(y)
    y = y.reshape(-1)[position]
    changed = 1 + np.eye(10)[:9].reshape(3, 3, 10)  # The last trial changes nothing.
    (values,) = Program([y])({x: changed})
    assert find_used_elements([y])[x].ravel().tolist() == (values[:9] != values[9]).tolist()


def test_separate_equations_stay_separate_and_an_external_function_uses_everything():
    x = bg.normal("x", [1, 2, 3], 0.1)
    root = bg.solve(lambda y: y**3 - x, start=1.0)
    assert find_used_elements([root[1]])[x].tolist() == [False, True, False]
    matrices = bg.normal("m", np.eye(2) + np.zeros((3, 1, 1)), 0.1)
    solved = np.linalg.solve(matrices, np.ones((3, 2, 1)))[1, 0, 0]
    assert find_used_elements([solved])[matrices].sum(axis=(1, 2)).tolist() == [0, 4, 0]
    assert find_used_elements([bg.external(lambda x: x[1], x)])[x].all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(STEPS), max_size=6), st.integers(0, 8))
def test_a_narrowed_graph_gives_the_same_element(steps, position):
    x = y = bg.normal("x", 1, 0.1, shape=(3, 3))
    expected = values = np.arange(1.0, 10).reshape(3, 3)
    for step in steps:
        y, expected = step(y), step(expected)
    (found,) = Program([narrow(y.take_flat(position))])({x: values[..., None]})
    np.testing.assert_allclose(found, [expected.flat[position]])


def test_a_narrowed_graph_computes_one_element_of_each_step():
    spectra = (bg.normal("g", 1, 0.1) * np.sin(bg.normal("x", 1, 0.1, shape=n)) for n in (9, 900))
    sizes = [max(q.size for q in walk([narrow(y[5])]) if q.op.elementwise) for y in spectra]
    assert sizes == [1, 1]
