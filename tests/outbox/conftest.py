from tests.support.outside import cad, staffed, twilio  # noqa: F401
