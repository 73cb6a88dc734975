from tests.phones.conftest import pbx, proxy  # noqa: F401
from tests.support.sockets import connect  # noqa: F401
