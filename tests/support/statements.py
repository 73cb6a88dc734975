"""SQLAlchemy compiles each statement once for each engine, and every test has engines of its own."""

from sqlalchemy import Engine, event


class _ByKindOfDatabase(dict):
    """A key begins with the engine's own dialect, and all those of one name compile alike."""

    def get(self, key):
        return super().get((key[0].name, *key[1:]))

    def __setitem__(self, key, compiled):
        super().__setitem__((key[0].name, *key[1:]), compiled)


def share_compiled_statements():
    shared = _ByKindOfDatabase()
    event.listen(
        Engine, "engine_connect", lambda connection: connection.execution_options(compiled_cache=shared)
    )
