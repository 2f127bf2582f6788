"""Answers the requests that change nothing, each on a thread that suits it."""

import asyncio
import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from navd import protocol
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.queries import QueryContext
from navd.core.routing.potentials import SlowQueryError
from navd.daemon.system import uptime

_MOST_QUICK_STOPS = 3
_ANSWERS: dict[str, Callable[[QueryContext, Any], Any]] = {
    "route": QueryContext.route,
    "matrix": QueryContext.matrix,
    "search": QueryContext.search,
    "map.roads": QueryContext.roads,
    "map.nearest": QueryContext.nearest,
}


class Questions:
    def __init__(self) -> None:
        # Slow searches and roads to draw have a worker each, so that a flood holds up no route.
        self._quick, self._slow, self._drawing = map(ThreadPoolExecutor, (2, 1, 1))

    async def answer(self, core: Navigator, method: str, params: protocol.Params) -> Any:
        context, workers = core.context(uptime()), self._quick
        match params:
            case protocol.SearchParams(along_route=True):
                context = core.context_on_trip(uptime())
            case protocol.MatrixParams():
                workers = self._slow
            case protocol.RoadsParams():
                workers = self._drawing
            case protocol.RouteParams(algorithm="layered") if _is_plain(params):
                # Most routes take less time than handing them to a thread and back would add.
                with contextlib.suppress(SlowQueryError):
                    return context.route(params, is_hurried=True)
            case protocol.RouteParams(algorithm=algorithm, via=via):
                is_slow = algorithm != "layered" or len(via) > _MOST_QUICK_STOPS
                workers = self._slow if is_slow else workers
        return await asyncio.wrap_future(workers.submit(_ANSWERS[method], context, params))

    async def show_life(self) -> None:
        """Returns once the threads that answer routes have shown that they are alive."""
        await asyncio.wrap_future(self._quick.submit(int))


def _is_plain(params: protocol.RouteParams) -> bool:
    has_names = isinstance(params.to, str) or isinstance(params.origin, str)
    has_lines = params.track is not None or params.prefer is not None
    extras = params.via or params.alternatives or params.annotations or params.arrive_by
    return not (has_names or has_lines or extras)
