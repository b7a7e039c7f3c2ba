"""Results with values that are no longer on offer."""

import numpy as np
import pytest

from pymoo_mei.definition.variables import Variable, Variables


def choice(*options):
    return Variable("v", "choice", 0.0, len(options) - 1.0, options)


@pytest.mark.parametrize(
    ("variable", "seen"),
    [
        (Variable("v", "real", 2.0, 2.0), [1.0, 4.0]),
        (choice(2), [1, 4]),
        (choice(1, 2, 3), [0, 2.5]),
        (choice("a"), ["b", "c"]),
        (choice("a", "b"), ["c", "d"]),
        (choice("a", "b", "c"), ["d", True]),
    ],
)
def test_the_models_tell_them_apart_and_none_is_proposed(variable, seen):
    offered = list(variable.options or [variable.low])
    variables = Variables(
        (Variable("x", "real", 0.0, 1.0), variable.with_past_values(seen + offered)), named=True
    )
    designs, space = [{"x": 0.5, "v": v} for v in offered + seen], variables.space()
    rows = variables.rows(designs)
    X = space.inputs(rows)
    assert variables.designs(rows) == designs and len(np.unique(X, axis=0)) == len(X)
    assert space.representable(rows).all() and X.shape[1] == len(space.owners)
    assert space.contains(rows).tolist() == [True] * len(offered) + [False, False]
    assert space.contains(space.rows_at(X)).all()


def test_a_number_between_or_beyond_the_levels_lies_where_its_size_puts_it():
    variables = Variables((choice(10, 20, 30).with_past_values([25, 40]),), named=True)
    X = variables.space().inputs(variables.rows([{"v": v} for v in (10, 20, 25, 30, 40)]))[:, 0]
    assert (X - X[0]) / (X[1] - X[0]) == pytest.approx([0, 1, 1.5, 2, 3])
