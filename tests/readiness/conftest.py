from alarmd.signals import Signal

HOUR, DAY = 3600, 86400


def readiness(desk, device="P-101"):
    return desk.get(f"devices/{device}")["readiness"]


def state(desk, device="P-101"):
    """Also checks that the counts, which are kept as things change, agree with each device's own state."""
    devices = desk.get("devices", limit=10_000)["items"]
    states = [each["readiness"]["state"] for each in devices if not each["retired"]]
    names = ("ready", "unproven", "at_risk", "down")
    assert desk.get("readiness")["counts"] == {name: states.count(name) for name in names}
    return readiness(desk, device)["state"]


def send(desk, device="P-101", condition="check_in", feed="dc09", **fields):
    desk.center.bus.submit(
        Signal(condition=condition, feed=feed, address=f"device:{device}", **fields)
    ).result(20)
