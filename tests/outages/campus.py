"""Sixty panels in twenty halls, the center's generator and UPS, and a laboratory's generator."""

PANELS = [f"A-{n}" for n in range(60)]
DEVICES = (
    "id,kind,name,building,other_building\n"
    "GEN,generator,Center generator,Police station,\nUPS,ups,Console UPS,Police station,\n"
    "LAB,generator,Laboratory generator,Laboratory,yes\n"
    "B-1,panic,Button,Hall 0,\nFAR,panic,Button,Boathouse,\n"
    + "".join(f"{id},panic,Panel {n},Hall {n // 3},\n" for n, id in enumerate(PANELS))
)


def report(desk, devices, condition="ac_lost", active=True):
    for device in devices:
        signal = {"device": device, "condition": condition, "active": active}
        desk.http.post("/api/v1/signals", json=signal).raise_for_status()
