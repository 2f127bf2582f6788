"""What the driver has set while navd runs, over the defaults that the config gives."""

from typing import Any, NamedTuple

from msgspec.structs import asdict, replace

from navd import protocol
from navd.core.guidance.language_files import language_for
from navd.core.guidance.phrasing import Phrasebook
from navd.core.roads.model import Locale
from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions, singular
from navd.core.settings import Language, Settings
from navd.support.errors import NavdError


class DriverSettings(NamedTuple):
    config: Settings
    chosen: protocol.SettingsParams
    defaults: RouteOptions  # of what a request leaves out

    def with_changes(self, changes: protocol.SettingsParams) -> "DriverSettings":
        if changes.language:
            changes = replace(
                changes, language=language_for(changes.language, self.config.language).code
            )
        return driver_settings(self.config, replace(self.chosen, **given_in(changes)))

    def language(self, options: RouteOptions = DEFAULT_OPTIONS) -> Language:
        try:
            code = options.language or self.chosen.language
            return language_for(code, self.config.language) if code else self.config.language
        except NavdError:  # it was that of a file which the config no longer names
            return self.config.language

    def units(self, locale: Locale, options: RouteOptions = DEFAULT_OPTIONS) -> protocol.Units:
        units = options.units or self.chosen.units or self.config.units
        return locale.units if units is None or units == "auto" else units

    def phrasebook(self, locale: Locale, options: RouteOptions = DEFAULT_OPTIONS) -> Phrasebook:
        is_brief = (options.prompts or self.chosen.prompts or self.config.prompts) == "brief"
        is_metric = self.units(locale, options) == "metric"
        return Phrasebook(self.language(options), is_metric, locale.country, is_brief)

    def describe(self, locale: Locale) -> protocol.Settings:
        defaults, prompts = self.defaults, self.chosen.prompts or self.config.prompts
        words = self.units(locale), self.language().code, prompts
        return protocol.Settings(defaults.avoid, defaults.vehicle, *words)


def driver_settings(
    config: Settings, chosen: protocol.SettingsParams | None = None
) -> DriverSettings:
    chosen = chosen or protocol.SettingsParams()
    avoid = singular(config.avoid if chosen.avoid is None else chosen.avoid)
    vehicle = config.vehicle if chosen.vehicle is None else chosen.vehicle
    return DriverSettings(config, chosen, RouteOptions(avoid, vehicle))


def given_in(changes: protocol.SettingsParams) -> dict[str, Any]:
    return {name: value for name, value in asdict(changes).items() if value is not None}
