"""The reduced states, tested against a plain loop over all the factors."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.kernel import Kernel, fractional_kernel
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.state_space import State
from tests.reference import EXACT, build_model


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


KERNELS = st.one_of(
    st.builds(fractional_kernel, st.floats(0.01, 0.49), st.integers(1, 200)),
    st.builds(fractional_kernel, st.floats(0.01, 0.49), st.integers(1, 100), st.just(2.5)),
    st.lists(st.tuples(powers_of_ten(-6, 6), powers_of_ten(-6, 9)), min_size=1, max_size=30).map(
        lambda pairs: Kernel(*np.transpose(pairs))
    ),
)
GAPS = st.lists(powers_of_ten(-4, 0.5), min_size=1, max_size=6)


@settings(max_examples=40)
@given(KERNELS, st.sampled_from([0, 0.3, 8]), GAPS, st.sampled_from(["ivi", "euler-implicit"]))
@example(Kernel(np.array([1, 1e30]), np.array([0, 1e30])), 0.3, [0.01, 1], "ivi")
def test_outputs_and_factors_survive_the_reduction(kernel, reversion, gaps, name):
    model = LiftedHeston.build(
        kernel, mean_reversion=reversion, vol_of_vol=0.3, rho=0, v0=0.02, theta=0.04
    )
    scheme = SCHEMES[name](model, Grid.uniform(np.cumsum([0, *gaps]), sum(gaps) / 30), 1 / 12)
    full, reduction, observed = scheme.state_space, scheme.reduction, scheme.coordinates.observed
    small, large = reduction.for_outputs(full), reduction.for_factors(full)
    state, factor_state, factors = (
        State(small, 20),
        State(large, 20),
        np.zeros((len(observed[0]), 20)),
    )
    rng, found, expected = np.random.default_rng(1), [], []
    for step, (index, row) in enumerate(zip(full.length_index, full.offset_index, strict=True)):
        matrices, inputs = full.matrices[index], rng.standard_normal((1, 20))
        output = state.compute_outputs(step)[0].copy()
        exact = matrices.output_matrix @ factors + matrices.offsets[row]
        factors = matrices.decay[:, None] * factors + matrices.input_matrix @ inputs
        state.advance(step, inputs)
        factor_state.advance(step, inputs)
        sums = state.combine(observed @ small.expand, None)
        found.append(np.vstack([output, sums, factor_state.combine(large.expand, None)]))
        expected.append(np.vstack([exact, observed @ factors, factors]))
    error = np.abs(np.subtract(found, expected)).max(axis=(0, 2))
    assert (error <= 1e-7 * np.abs(expected).max(axis=(0, 2)) + 1e-90).all()


@pytest.mark.parametrize("factors", [20, 100, 500])
def test_any_number_of_factors_takes_few_states(factors):
    model = build_model(**EXACT["rough"]["model"] | {"factors": factors, "ratio": None})
    scheme = SCHEMES["clp"](model, Grid.uniform(np.array([0.0, 1.0]), 1 / 52), 1 / 12)
    assert scheme.reduction.for_outputs(scheme.state_space).expand.shape[1] <= 16
