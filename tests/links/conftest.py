from tests.phones.conftest import pbx, phones, proxy  # noqa: F401
