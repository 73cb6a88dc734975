from tests.repairs.test_repairs import inbox  # noqa: F401
from tests.support.outside import cad, staffed, twilio  # noqa: F401
