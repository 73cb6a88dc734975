from tests.support.outside import staffed, twilio  # noqa: F401
