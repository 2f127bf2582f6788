"""A MapLibre style for the tiles. It needs nothing from any other server."""

from typing import Any

_DAY = {
    **{"land": "#ecebe4", "green": "#d3e6c0", "wood": "#bcd9a9", "water": "#a8cdee"},
    **{"railway": "#a9aeb5", "ferry": "#5f93cc", "text": "#3a4450", "halo": "#ffffff"},
    "fills": ("#f6b35c", "#fbd987", "#ffffff", "#ffffff", "#f9f9f6"),
    "edges": ("#d58f35", "#dab55c", "#bfbdb3", "#d2d0c6", "#dbd9d0"),
}
_NIGHT = {
    **{"land": "#141b24", "green": "#172620", "wood": "#152a1f", "water": "#0f2c4a"},
    **{"railway": "#4b5563", "ferry": "#3c5f88", "text": "#b9c5d2", "halo": "#141b24"},
    "fills": ("#a67c40", "#7d7459", "#4a5a6d", "#344150", "#26303c"),
    "edges": ("#141b24",) * 5,
}
THEMES: dict[str, dict[str, Any]] = {"day": _DAY, "night": _NIGHT}
# From most to least important: the kinds of road, and their pixels at zooms 10 and 17.
_RANKS = (
    (("motorway", "trunk"), 2.0, 20),
    (("primary",), 1.6, 18),
    (("secondary", "tertiary"), 1.0, 15),
    (("unclassified", "residential", "living_street"), 0.5, 11),
    (("service", "track"), 0.3, 6),
)
_AREAS = {"green": "green", "wood": "wood", "sea": "water", "water": "water"}
_LAST_ZOOM = 16


def style(theme: str, origin: str, bounds: list[float] | None) -> dict[str, Any]:
    source = {
        "type": "vector",
        "tiles": [f"{origin}/tiles/{{z}}/{{x}}/{{y}}.mvt"],
        "maxzoom": _LAST_ZOOM,
        "attribution": "© OpenStreetMap contributors",
    }
    south, west, north, east = bounds or (0, 0, 0, 0)
    return {
        "version": 8,
        "name": f"navd {theme}",
        "center": [180 if east - west > 180 else (west + east) / 2, (south + north) / 2],
        "zoom": 10,
        "sources": {"navd": source},
        "glyphs": f"{origin}/fonts/{{fontstack}}/{{range}}.pbf",
        "layers": _layers(THEMES[theme]),
    }


def _layers(colours: dict[str, Any]) -> list[dict[str, Any]]:
    layers = [{"id": "land", "type": "background", "paint": {"background-color": colours["land"]}}]
    for kind, colour in _AREAS.items():
        # Smoothed edges would show the seams between the pieces of a large area.
        paint = {"fill-color": colours[colour], "fill-antialias": False}
        layers.append(_layer(kind, "fill", "areas", (kind,), paint=paint))
    layers.append(_line("river", "lines", ("river",), colours["water"], 0.8, 6))
    layers.append(_line("railway", "lines", ("railway",), colours["railway"], 0.7, 3))
    layers.append(_line("ferry", "roads", ("ferry",), colours["ferry"], 0.8, 2))
    layers[-1]["paint"] |= {"line-dasharray": [4, 4]}  # type: ignore[operator]
    for name, extra in (("edges", 1.2), ("fills", 0)):
        for rank, (kinds, far, near) in reversed(list(enumerate(_RANKS))):
            widths = far + extra / 2, near + 2 * extra
            layers.append(_line(f"{kinds[0]}-{name}", "roads", kinds, colours[name][rank], *widths))
    text = {
        "text-color": colours["text"],
        "text-halo-color": colours["halo"],
        "text-halo-width": 1.6,
    }
    font = {"text-font": ["Noto Sans Regular"], "text-size": 12}
    along = {**font, "symbol-placement": "line"}
    streets = tuple(kind for kinds, *_ in _RANKS for kind in kinds)
    labels = {
        "names": ("roads", streets, 13, {**along, "text-field": ["get", "name"]}),
        "numbers": (
            "roads",
            streets[:3],
            10,
            {**along, "text-field": ["get", "ref"], "text-rotation-alignment": "viewport"},
        ),
        "villages": (
            "towns",
            ("village", "suburb", "hamlet"),
            11,
            {**font, "text-field": ["get", "name"], "symbol-sort-key": ["get", "rank"]},
        ),
        "towns": (
            "towns",
            ("city", "town"),
            0,
            {
                **font,
                "text-field": ["get", "name"],
                "text-size": 14,
                "symbol-sort-key": ["get", "rank"],
                "text-padding": 8,
            },
        ),
    }
    for name, (source, kinds, zoom, layout) in labels.items():
        layers.append(
            _layer(name, "symbol", source, kinds, minzoom=zoom, layout=layout, paint=text)
        )
    return layers


def _line(
    name: str, source: str, kinds: tuple[str, ...], colour: str, far: float, near: float
) -> dict[str, Any]:
    width = ["interpolate", ["exponential", 1.5], ["zoom"], 10, far, 17, near]
    paint, layout = (
        {"line-color": colour, "line-width": width},
        {"line-cap": "round", "line-join": "round"},
    )
    return _layer(name, "line", source, kinds, paint=paint, layout=layout)


def _layer(
    name: str, form: str, source: str, kinds: tuple[str, ...], **more: Any
) -> dict[str, Any]:
    wanted = ["match", ["get", "kind"], list(kinds), True, False]
    return {
        "id": name,
        "type": form,
        "source": "navd",
        "source-layer": source,
        "filter": wanted,
        **more,
    }
