from alarmd.rules import intake


def test_a_press_looks_at_one_holder_however_many_share_its_number(make, monkeypatch):
    devices = "id,kind,building,extension\n" + "".join(f"P-{n},panic,Hall {n},4000\n" for n in range(40))
    desk = make(devices=devices)
    desk.press("P-0", "holdup")
    for n in range(1, 39):
        desk.press(f"P-{n}")
    looked_at, hold = [], intake.hold_callback
    monkeypatch.setattr(intake, "hold_callback", lambda *pair: looked_at.append(pair) or hold(*pair))
    assert desk.press("P-39")["callback"]["status"] == "held"
    assert len(looked_at) == 1
