"""Failures that a user can act on."""


class NavdError(Exception):
    """Its message is one sentence that names the cause and the remedy."""

    code = "Error"  # the socket's `error.data.code`; OSRM's word where it has one


class InvalidValueError(NavdError):
    code = "InvalidValue"


class NoSegmentError(NavdError):
    code = "NoSegment"


class NoRouteError(NavdError):
    code = "NoRoute"


class RoadsClosedError(NoRouteError):
    """There would be a route, but for closures."""


class NoPositionError(NavdError):
    code = "NoPosition"


class NotFoundError(NavdError):
    code = "NotFound"


class NoTripError(NavdError):
    code = "NoTrip"


class NotReadyError(NavdError):
    code = "NotReady"


class NotRecordingError(NavdError):
    code = "NotRecording"


class NotSavedError(NavdError):
    code = "NotSaved"


class UnavailableError(NavdError):
    """A client cannot reach the daemon."""

    code = "Unavailable"


class DamagedError(NavdError):
    """Stored or received bytes are not what their format promises."""


class NewerFormatError(NavdError):
    """The bytes are sound, but a later navd wrote them."""


def reason(error: OSError) -> str:
    """The system's words for a failure, fit for the middle of a sentence."""
    words = error.strerror or str(error) or type(error).__name__
    return words if words[:2].isupper() else words[0].lower() + words[1:]
