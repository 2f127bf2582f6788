"""A feed that a benchmark controls, made and served by the traffic server's own code."""

import asyncio
import threading
import time

import numpy as np
from aiohttp import web

from navd.centre.outlets import feed_app
from navd.centre.publisher import Publisher
from navd.core.traffic import feed
from navd.core.traffic.profiles import Profiles, distinct_rows
from navd.core.traffic.road_keys import keys_of
from navd.demo.processes import free_port


def profile_files(road_map, profiles):
    files = {}
    for tile, rows in feed.split_segments(road_map, profiles.segments).items():
        curves, which = distinct_rows(profiles.table(rows).reshape(7 * len(rows), -1))
        own = Profiles(
            profiles.segments[rows], which.reshape(-1, 7), profiles.evidence[rows], curves
        )
        files[tile] = feed.encode_profiles(keys_of(road_map, own.segments), own)
    return files


class ServedFeed:
    def __init__(self, road_map, profiles=None):
        self.publisher, self.port = Publisher(road_map), free_port()
        self.publisher.profiles = profile_files(road_map, profiles) if profiles else {}
        self.url, self._runner = f"http://127.0.0.1:{self.port}", None
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def __enter__(self):
        self.switch(True)
        return self

    def __exit__(self, *_):
        self.switch(False)

    def publish(self, reports):
        """As holding for now."""
        self.publisher.publish(
            reports._replace(times=np.full(len(reports.times), np.inf)), time.time()
        )

    def switch(self, is_on):
        asyncio.run_coroutine_threadsafe(self._switch(is_on), self._loop).result()

    async def _switch(self, is_on):
        if self._runner:
            await self._runner.cleanup()
        self._runner = (
            web.AppRunner(feed_app(self.publisher, dict, ""), shutdown_timeout=0.1)
            if is_on
            else None
        )
        if self._runner:
            await self._runner.setup()
            await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
