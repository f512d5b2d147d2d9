"""Why the service turns a request down. The API maps each class to a status."""


class ServiceError(Exception):
    """A refusal with a stable code and a sentence for the user."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail


class NotFoundError(ServiceError):
    """No resource has this id."""


class ConflictError(ServiceError):
    """The request clashes with what is stored."""


class TooLargeError(ServiceError):
    """The body is past a limit in bytes."""


class StorageFullError(ServiceError):
    """There is no room to store anything more. Reading and deleting still work."""


class BusyError(ServiceError):
    """The same request will be accepted later."""

    def __init__(self, code: str, detail: str, retry_after: int) -> None:
        super().__init__(code, detail)
        self.retry_after = retry_after


class SetupError(Exception):
    """A command cannot run as configured. The message tells the operator what to do."""
