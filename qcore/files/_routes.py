"""Where the served jobs of a multi-class file go next."""

from typing import Annotated

import networkx as nx
import pydantic

from qcore.files import _names, _numbers
from qcore.files._names import Names
from qcore.files._yaml import Document

_ROUNDING = 1e-9
_EXAMPLE = "Write such as `next: {repair: 0.3, call: 0.1}`, with a space after each colon"
_LEAVES = -1


def _shape(given: object) -> object:
    if isinstance(given, list):
        raise ValueError(f"This takes one class, or classes with probabilities. {_EXAMPLE}")
    return _names.checked(given) if isinstance(given, str) else given


Next = Annotated[str | dict[str, object], pydantic.PlainValidator(_shape)]


def resolve(document: Document, given: list[Next], classes: Names) -> list[dict[int, float]]:
    """For each class, the probability of each next one. Every job must leave in the end."""
    routes = [_route(document, ("classes", at, "next"), to, classes) for at, to in enumerate(given)]
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_node(_LEAVES)
    for at, route in enumerate(routes):
        graph.add_edges_from((at, to) for to in route)
        if sum(route.values()) < 1 - _ROUNDING:
            graph.add_edge(at, _LEAVES)
    if trapped := set(range(len(routes))) - nx.ancestors(graph, _LEAVES):
        loop = [at for at, _ in nx.find_cycle(graph, min(trapped))]
        circle = " → ".join(classes.listed[at] for at in [*loop, loop[0]])
        document.fail(
            ("classes", loop[0], "next"),
            f"Jobs circle {circle} for ever, and never leave. Give each visit a class of its own, "
            "or let one class's probabilities sum to less than 1",
        )
    return routes


def _route(document: Document, key: tuple, given: Next, classes: Names) -> dict[int, float]:
    if isinstance(given, str):
        with document.at(*key, fix="Leave `next` out if its jobs leave"):
            return {classes.find(given): 1.0} if given else {}
    route: dict[int, float] = {}
    for name, text in given.items():
        with document.at(*key, name):
            if text is None and name.rstrip("% ").isdecimal() and len(route):
                raise ValueError("A comma within {…} ends a value. Write 0.5 with a point")
            if not isinstance(text, str):
                raise ValueError(f"This needs one probability. {_EXAMPLE}")
            if not 0 <= (chance := _numbers.alone(text)) <= 1:
                raise ValueError(f"A probability is from 0 to 1, such as 0.3 or 30%, not {text}")
        with document.at(*key, name, fix="Jobs that `next` sends to no class leave"):
            to = classes.find(name)
        if to in route:
            document.fail((*key, name), "This class is given twice. Keep one")
        route[to] = chance
    if (total := sum(route.values())) > 1 + _ROUNDING:
        message = f"The probabilities sum to {total:.10g}, which is over 1"
        document.fail(key, f"{message}. A job joins one class at most: it cannot fork")
    return {to: chance for to, chance in route.items() if chance}
