import time


def until(check, seconds=20):
    """Waits for another thread or process. The limit only ends a hung test; it is not a speed target."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result
