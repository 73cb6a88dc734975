from tests.operations.conftest import run  # noqa: F401
from tests.operations.test_doctor import doctor, idle  # noqa: F401
from tests.support.provider import provider  # noqa: F401
