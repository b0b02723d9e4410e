"""Formulas of x and y from text, by hand or at random."""

from hypothesis import strategies as st

from fdrun.formulas import Formula, bind, parse


def formula(text, *, region=False, **parameters):
    tree = parse(text, [*parameters, "x", "y", "r", "theta"], region=region)
    return Formula(bind(tree, parameters, 2))


def texts(functions, shapes):
    """Random formulas. Each of `shapes` has two places, {0} and {1}, for smaller ones."""

    def grow(smaller):
        calls = st.builds("{}({})".format, st.sampled_from(functions), smaller)
        return calls | st.builds(str.format, st.sampled_from(shapes), smaller, smaller)

    leaves = st.sampled_from(["x", "y", "r", "theta", "(x - y)", "0.7", "2", "(-1.5)"])
    return st.recursive(leaves, grow, max_leaves=6)
