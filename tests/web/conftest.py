from tests.support.sockets import connect  # noqa: F401
