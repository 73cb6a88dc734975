"""The search index only narrows a search, so it must never change what is found."""

from alarmd.desk.search_index import FILE


def worked(desk, calls):
    for n in calls:
        alarm = desk.http.post(
            "/api/v1/alarms", json={"type": "escort", "location": f'Ölhaus "{n:03d}"'}
        ).json()
        desk.act(alarm, "clear", dispositions=["cancelled"], reason="Not needed.")
    desk.advance(0)
    return alarm


def places(desk, words):
    return [alarm["location"][-4:-1] for alarm in desk.alarms(q=words, state="all")]


def test_old_new_changed_and_open_alarms_are_all_found(desk):
    # The index may lag by the newest few calls, so the one that must be in it comes first.
    old = worked(desk, [29])
    worked(desk, range(29))
    assert desk.app.state.search_index.candidates(['"029"']).ids == [old["id"]]
    desk.act(old, "note", text="A bicycle was left.")
    desk.act(desk.press(), "note", text="On a bicycle.")
    assert places(desk, "BICYCLE") == [" 20", "029"]
    worked(desk, range(30, 60))
    assert places(desk, "bicycle") == [" 20", "029"]
    assert places(desk, 'ölh 9" "05') == ["059"]
    assert desk.get("alarms", q="lhaus", state="all", limit=5)["total"] == 60


def test_an_index_that_is_damaged_or_from_another_database_is_made_again(make):
    other, desk = make(), make()
    worked(other, range(100, 130)), worked(desk, range(30))
    other.stop()
    for content in (b"not a database" * 100, (other.folder / FILE).read_bytes()):
        desk.stop()
        (desk.folder / FILE).write_bytes(content)
        desk.start()
        for _ in range(2):
            desk.advance(0)
            assert places(desk, '"007"') == ["007"]
        assert desk.app.state.search_index.candidates(['"007"']).ids
