from tests.phones.conftest import proxy  # noqa: F401
