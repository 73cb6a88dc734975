import struct
import zlib


def call(desk, path, body=None, *, status=200, role="admin", **options):
    """Posts as the token that is named for its role."""
    reply = as_role(desk, role, "POST", path, json=body, **options)
    assert reply.status_code == status, reply.text
    return reply.json()


def fetch(desk, path, role="admin", **params):
    return as_role(desk, role, "GET", path, params=params).raise_for_status().json()


def as_role(desk, role, method, path, **options):
    tokens = vars(desk).setdefault("tokens", {})
    if role not in tokens:
        tokens[role] = desk.add_token(f"the {role}", role)
    path = path if path.startswith("/") else f"/api/v1/{path}"
    return desk.http.request(method, path, headers={"authorization": f"Bearer {tokens[role]}"}, **options)


def journalled(desk, kind):
    """Oldest first."""
    return [(entry["by"], entry["text"]) for entry in fetch(desk, "journal", kind=kind)["items"][::-1]]


def png(width=400, height=200, shade=230, rows=None):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    pixels = zlib.compress((b"\0" + bytes([shade]) * width) * (rows or height))
    header = struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


def add_map(desk, name="Library, floor 2", content=None, **pins):
    added = call(desk, "maps", status=201, params={"name": name}, content=content or png())
    for device, (x, y) in pins.items():
        call(desk, f"maps/{added['id']}/pins", {"device": device.replace("_", "-"), "x": x, "y": y})
    return added["id"]
