import itertools

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.solver import Model, solve_integer


@given(st.integers(0, 10**9))
def test_admits_exactly_the_forests_that_grow_from_substations(seed):
    draw = np.random.default_rng(seed)
    stations = set(range(draw.integers(1, 3)))
    pairs = [pair for pair in itertools.permutations(range(5), 2) if pair[1] not in stations]
    pairs = [pairs[index] for index in draw.choice(len(pairs), 9)]  # with repeats, which are parallel lines
    transfer = {node for node in range(5) if node not in stations and draw.random() < 0.4}
    model = Model()
    arcs = [Arc(*pair, model.binary()) for pair in pairs]
    live = {node: model.binary() if node in transfer else 1 for node in range(5) if node not in stations}
    require_radial(model, arcs, live, stations)
    model.minimize(0)
    columns = model.columns(arc.used for arc in arcs)
    # At most one parent a node: the choices that mere counting would let through.
    for parents in itertools.product(*([None, *(n for n, p in enumerate(pairs) if p[1] == node)] for node in live)):
        used = np.isin(range(len(pairs)), [number for number in parents if number is not None])
        graph = nx.MultiDiGraph([("grid", station) for station in stations] + list(itertools.compress(pairs, used)))
        radial = nx.is_arborescence(graph) and set(live) - transfer <= set(graph)
        if radial or draw.random() < 0.5:
            solution, _ = solve_integer(model, 10, 0, lambda: False, fixed=(columns, used))
            assert (solution is not None) == radial
