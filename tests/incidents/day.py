"""A library with thirty buttons, and a gym."""

HOLDS = "[policy.incidents]\nhold_callbacks = true\n"
ROOMS = [f"L-{n}" for n in range(1, 31)]
DEVICES = "id,kind,name,building,floor,room,address,person,extension\n" + "".join(
    [
        *(
            f"L-{n},panic,Desk {n},Library,{(n - 1) // 10 + 1},{(n - 1) // 10 + 1}{(n - 1) % 10 + 1:02d},"
            f"10 Example Way,Reader {n},{4100 + n}\n"
            for n in range(1, 31)
        ),
        "G-1,panic,Front desk,Gym,1,100,30 Example Way,Sam Specimen,4300\n",
    ]
)


def attempt(desk, incident, action, **body):
    return desk.http.post(f"/api/v1/incidents/{incident}/{action}", json=body or None)


def act(desk, incident, action, **body):
    reply = attempt(desk, incident, action, **body)
    assert reply.status_code == 200, reply.text
    return reply.json()


def press(desk, *devices):
    """The incident of the last of them."""
    return [desk.press(device) for device in devices][-1]["incident"]


def members(desk, incident):
    return [desk.get(f"alarms/{id}") for id in desk.get(f"incidents/{incident}")["alarms"]]


def acknowledge(desk, incident):
    return act(desk, incident, "acknowledge", alarms=desk.get(f"incidents/{incident}")["alarms"])
