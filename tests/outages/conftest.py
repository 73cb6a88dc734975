from tests.repairs.test_repairs import inbox  # noqa: F401
