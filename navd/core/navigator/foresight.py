"""Work that the core would otherwise do when traffic or a request comes. It only fills caches."""

from typing import NamedTuple

from navd.core.navigator import events
from navd.core.navigator.queries import PreparedMap, QueryContext
from navd.core.routing.options import RouteOptions
from navd.core.routing.potentials import Need
from navd.core.traffic.state import Moment, TrafficState

TrafficEvent = events.Tiles | events.Learned


def take_traffic(prepared: PreparedMap, traffic_state: TrafficState, event: TrafficEvent) -> None:
    if isinstance(event, events.Tiles):
        served = prepared.feed_reader.read(event.receipt, event.files)
        traffic_state.take_feed(served, event.received)
    else:
        traffic_state.take_learned(prepared.feed_reader.read_learned(event.files))


class Foresight(NamedTuple):
    """A core at one moment, for use on any thread."""

    context: QueryContext
    options: RouteOptions  # of the likeliest search
    traffic_state: TrafficState  # a copy
    now: Moment

    @property
    def is_prepared(self) -> bool:
        return self.context.prepared.router.finder.potentials.is_prepared(self._need())

    def prepare(self, event: TrafficEvent | None = None) -> None:
        """For routes from the car, as they will be once the core has been given the event."""
        if event:
            take_traffic(self.context.prepared, self.traffic_state, event)
            self.traffic_state.refresh(self.now, self.context.time)
        self.context.prepared.router.finder.potentials.prepare(self._need())

    def _need(self) -> Need:
        context, speeds = self.context, self.traffic_state.forecast.speeds
        south, west, north, east = context.prepared.map.info.bounds
        place = context.near or ((south + north) / 2, (west + east) / 2)
        options = self.options.with_defaults(context.settings.defaults)
        return context.prepared.router.need(options, speeds, context.time, place)
