"""Time another simulator on a baseline workload: python peers.py PEER WORKLOAD.

It prints cell-steps a second and the final share, and needs no epicell, so that it can run in the
peer's own Python. Building the graph is not timed. The slow peers get a smaller lattice.
"""

import sys
import time
from collections.abc import Callable

import baseline
import numpy as np
from baseline import BETA, STEPS, C

MODULES = {"graph-tool": "graph_tool", "epiworldpy": "epiworldpy", "EoN": "EoN", "NDlib": "ndlib"}
Run = Callable[[], float]


def torus(side: int) -> np.ndarray:
    cells = np.arange(side * side).reshape(side, side)
    shifts = ((0, 1), (1, 0), (1, 1), (1, -1))
    return np.vstack(
        [np.column_stack([cells.ravel(), np.roll(cells, s, (0, 1)).ravel()]) for s in shifts]
    )


def graph_tool(edges: np.ndarray, start: np.ndarray, is_sis: bool) -> Run:
    import graph_tool
    from graph_tool import dynamics

    graph_tool.openmp_set_num_threads(1)
    graph = graph_tool.Graph(directed=False)
    graph.add_vertex(len(start))
    graph.add_edge_list(edges)

    def run() -> float:
        first = graph.new_vertex_property("int32_t", start.astype(np.int32))
        state = (dynamics.SISState if is_sis else dynamics.SIRState)(graph, BETA, C, s=first)
        state.iterate_sync(niter=STEPS)
        return float((state.get_state().a > 0).mean())

    return run


def epiworldpy(edges: np.ndarray, start: np.ndarray, is_sis: bool) -> Run:
    from epiworldpy import epimodels

    model = (epimodels.ModelSIS if is_sis else epimodels.ModelSIR)("flu", start.mean(), BETA, C)
    model.agents_from_edgelist(*edges.T.tolist(), len(start), False)
    model.verbose_off()
    return lambda: float((np.array(model.run(STEPS, 1).get_agents_states()) > 0).mean())


def _networkx(edges: np.ndarray, size: int) -> object:
    import networkx

    graph = networkx.empty_graph(size)
    graph.add_edges_from(edges.tolist())
    return graph


def eon(edges: np.ndarray, start: np.ndarray, is_sis: bool) -> Run:
    """EoN's fast simulators are in continuous time, so the chances serve as rates."""
    import EoN

    graph, first = _networkx(edges, len(start)), np.flatnonzero(start).tolist()
    simulate = EoN.fast_SIS if is_sis else EoN.fast_SIR
    return lambda: (
        1 - simulate(graph, BETA, C, initial_infecteds=first, tmax=STEPS)[1][-1] / len(start)
    )


def ndlib(edges: np.ndarray, start: np.ndarray, is_sis: bool) -> Run:
    from ndlib.models import ModelConfig, epidemics

    graph = _networkx(edges, len(start))

    def run() -> float:
        model, settings = (
            (epidemics.SISModel if is_sis else epidemics.SIRModel)(graph),
            ModelConfig.Configuration(),
        )
        settings.add_model_parameter("beta", BETA)
        settings.add_model_parameter("lambda" if is_sis else "gamma", C)
        settings.add_model_initial_configuration("Infected", np.flatnonzero(start).tolist())
        model.set_initial_status(settings)
        last = model.iteration_bunch(STEPS + 1, node_status=False)[-1]
        return 1 - last["node_count"][0] / len(start)

    return run


def main(peer: str, workload: str) -> None:
    prepare, side, repeats = {
        "graph-tool": (graph_tool, 300, 3),
        "epiworldpy": (epiworldpy, 200, 2),
        "EoN": (eon, 100, 1),
        "NDlib": (ndlib, 100, 1),
    }[peer]
    if workload == "lattice":
        edges, start = torus(side), baseline.lattice(side).ravel()
    else:
        edges, start = baseline.random_edges(), baseline.network()[0]
    run, seconds = prepare(edges, start, workload == "lattice"), []
    for _ in range(repeats):
        began = time.perf_counter()
        share = run()
        seconds.append(time.perf_counter() - began)
    print(len(start) * STEPS / min(seconds), share)


if __name__ == "__main__":
    main(*sys.argv[1:])
