from tests.generator.conftest import field  # noqa: F401
