"""Pictures, pins and plots."""

import base64
import re
import struct
from urllib.parse import quote

import pytest
from sqlalchemy import func, select

from alarmd.devices import Device
from alarmd.helpers.errors import Mistake
from alarmd.maps import plot
from alarmd.maps.pictures import SIZE_LIMIT, read_picture
from alarmd.store import tables
from tests.support.roles import add_map, call, fetch, journalled, png


def svg(inside="", attributes='viewBox="0 0 40 20"'):
    return f'<svg xmlns="http://www.w3.org/2000/svg" {attributes}>{inside}</svg>'.encode()


def jpeg(orientation):
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIH2x", 8, 1, 0x0112, 3, 1, orientation)
    frame = b"\xff\xc0" + struct.pack(">HBHHB3x", 11, 8, 200, 400, 1)
    return b"\xff\xd8\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + frame + b"\xff\xd9"


def card(desk, alarm):
    return desk.http.get(f"/alarms/{alarm['id']}/map").raise_for_status().text.strip()


def doubts(desk, id):
    return {pin["device"]: pin["doubt"] for pin in fetch(desk, f"maps/{id}")["pins"]}


def test_a_pictures_shape_is_the_one_a_browser_shows():
    pictures = (
        png(),
        jpeg(1),
        jpeg(6),
        svg(),
        svg(attributes='width="10cm" height="200mm" viewBox="0 0 1 1"'),
    )
    assert [each.width / each.height for each in map(read_picture, pictures)] == [2, 2, 0.5, 2, 0.5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"%PDF-1.7", "PDF.*PNG"),
        (b"GIF89a", "PNG, JPEG, WebP or SVG"),
        (b"", "empty"),
        (png()[:-20], "cut short"),
        (jpeg(1)[:-2], "cut short"),
        (b"RIFF\4\0\0\0WEBP", "cut short"),
        (png(9000, 9000, rows=1), "9,000 by 9,000"),
        (svg()[:-3], "cut short"),
        (svg(attributes=""), "with a size"),
        (b"<html><svg/></html>", "not an SVG"),
        (svg("<script>1</script>"), "script"),
        (svg('<g onload="1"/>'), "script"),
        (svg('<a href=" java&#10;script:1"/>'), "script"),
        (b'<!DOCTYPE svg [<!ENTITY a "b">]>' + svg("&a;"), "more than a drawing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_shown_is_refused_with_what_to_do(content, words):
    with pytest.raises(Mistake, match=words):
        read_picture(content)


def test_an_upload_is_bounded_and_is_served_so_that_it_can_never_be_a_page(lite):
    upload = {"params": {"name": "Plan"}}
    assert "10 MB" in call(lite, "maps", status=413, content=png() + bytes(SIZE_LIMIT), **upload)["detail"]
    assert "PDF" in call(lite, "maps", status=422, content=b"%PDF-1.4", **upload)["detail"]
    call(lite, "maps", status=403, role="operator", content=png(), **upload)
    drawing = svg(f"<!--{'x' * 100_000}-->")
    served = lite.http.get(f"/api/v1/maps/{add_map(lite, 'Plan', drawing)}/picture")
    assert served.content == drawing and served.headers["content-disposition"] == "attachment"
    assert "default-src 'none'; sandbox" in served.headers["content-security-policy"]
    call(lite, "maps", status=409, content=png(), **upload)


def test_pins_are_placed_moved_and_removed_on_the_record(desk):
    id, alarm = add_map(desk, P_101=(0.25, 0.5), P_102=(0, 1)), desk.press()
    call(desk, f"maps/{id}/pins", {"device": "P-101", "x": 0.75, "y": 0.5}, role="supervisor")
    call(desk, f"maps/{id}/pins", {"device": "P-101", "x": 1.5, "y": 0.5}, status=422)
    call(desk, f"maps/{id}/pins", {"device": "P-999", "x": 0.5, "y": 0.5}, status=404)
    call(desk, f"maps/{id}/edit", {"name": "<b>Upstairs</b>"})
    desk.restart()
    assert "&lt;b&gt;Upstairs" in card(desk, alarm) and "translate(300.0 100.0)" in card(desk, alarm)
    assert list(doubts(desk, id)) == ["P-101", "P-102"]
    call(desk, f"maps/{id}/pins/remove", {"device": "P-101"})
    assert card(desk, alarm) == ""
    entries = journalled(desk, "maps")
    assert entries[3] == (
        "the supervisor",
        'Pin of P-101 (Library, floor 2, room 204) moved on "Library, floor 2".',
    )
    assert len(entries) == 6


def test_a_moved_device_shows_no_pin_until_it_is_pinned_again_and_never_under_its_old_place(lite):
    id, before = add_map(lite, P_101=(0.25, 0.5)), lite.press()
    call(lite, "devices/P-101/edit", {"name": "Help desk", "person": "Lee Example"})
    assert "<image" in card(lite, before)
    lite.import_devices("id,room\nP-101,207\n")
    after = lite.press(condition="medical")
    assert (card(lite, before), card(lite, after)) == ("", "")
    assert doubts(lite, id) == {"P-101": "Its place has changed"}
    assert "P-101</text>" not in lite.http.get(f"/maps/{id}").text
    assert "kept off the alarm card" in lite.http.get("/devices/P-101").text
    call(lite, f"maps/{id}/pins", {"device": "P-101", "x": 0.5, "y": 0.5})
    assert "<image" in card(lite, after) and card(lite, before) == ""


def test_an_outdoor_device_has_moved_when_its_coordinates_have_by_more_than_a_correction(lite):
    call(lite, "devices/P-301/edit", {"latitude": 30, "longitude": -40})
    id = add_map(lite, P_301=(0.5, 0.5))
    for latitude, doubt in ((30.00005, ""), (30.001, "Its place has changed")):
        call(lite, "devices/P-301/edit", {"latitude": latitude})
        assert doubts(lite, id) == {"P-301": doubt}
    assert "keeps its latitude" in call(lite, "devices/P-301/edit", {"building": "Annex"})["warnings"][0]


def test_a_new_picture_keeps_its_pins_unless_its_shape_differs_and_none_is_left_behind(desk):
    def stored():
        with desk.store.read() as connection:
            return connection.scalar(select(func.count()).select_from(tables.files))

    id, twin, alarm = add_map(desk, P_101=(0.25, 0.5)), add_map(desk, "Twin"), desk.press()
    call(desk, f"maps/{id}/picture", content=png(800, 400))
    assert "<image" in card(desk, alarm)
    assert desk.http.get(f"/api/v1/maps/{twin}/picture").content == png()
    call(desk, f"maps/{id}/picture", content=png(400, 400))
    assert (card(desk, alarm), stored()) == ("", 2)
    for each in (id, twin):
        call(desk, f"maps/{each}/remove")
    assert (fetch(desk, "maps")["total"], stored(), card(desk, alarm)) == (0, 0, "")
    assert desk.http.get("/devices/P-101").status_code == 200


def test_a_plot_has_north_up_east_right_and_a_true_scale_even_across_the_date_line():
    def at(id, latitude, longitude):
        return Device(id=id, kind="codeblue", latitude=latitude, longitude=longitude)

    # At 60 degrees north, each of these is 111 m away.
    here, others = at("here", 60, 179.999), [at("north", 60.001, 179.999), at("east", 60, -179.999)]
    drawn = plot.around(here, [here, *others, at("far", 61, 179), at("unknown", 0, 0)], 560, 170)
    dots = {dot.label.text: (dot.x, dot.y) for dot in drawn.dots}
    pixels = dots["east"][0]
    assert dots == {"here": (0, 0), "north": (0, -pixels), "east": (pixels, 0)}
    metres = int(drawn.scale_words.split()[0])
    assert pixels * metres / drawn.scale_pixels == pytest.approx(111, rel=0.03)


def test_coordinates_alone_put_an_alarm_on_the_card_even_with_the_database_locked(lite):
    lite.import_devices("id,latitude,longitude\nP-101,30,-40\nP-201,30.001,-40\n")
    lite.advance(1)
    with lite.watch() as stream, lite.locked_database():
        lite.http.post("/api/v1/signals", json={"device": "P-101", "condition": "panic"})
        drawn = card(lite, stream.alarm(device="P-101"))
    assert all(words in drawn for words in ("near Bursar", ">N<", " ft)"))


def test_health_marks_what_is_down_on_pictures_and_plots(lite):
    lite.import_devices("id,latitude,longitude\nP-101,30,-40\nP-201,30.001,-40\n")
    lite.advance(1)
    add_map(lite, P_101=(0.25, 0.5), P_102=(0.5, 0.5))
    add_map(lite, "Union", P_401=(0.5, 0.5))
    assert 'class="down"' not in lite.http.get("/health").text
    lite.press(condition="low_battery")
    page = lite.http.get("/health").text
    assert re.findall(r'<title>([^<]*)</title>\s*<path class="down"', page) == ["Front desk: Low battery"] * 2
    assert page.count("<figure") == 2


def embedded(content, kind="image/png"):
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


HUGE = png(9000, 9000, rows=1)
WAYS_TO_EMBED = {
    "image": lambda p: f'<image href="{embedded(p)}"/>',
    "xlink": lambda p: f'<image xmlns:x="http://www.w3.org/1999/xlink" x:href="{embedded(p)}"/>',
    "wrapped": lambda p: f'<image href=" DA&#10;TA:;base64,{base64.encodebytes(p).decode()}"/>',
    "percent": lambda p: f'<image href="data:image/png,{quote(p)}"/>',
    "mislabelled": lambda p: f'<filter><feImage href="{embedded(p, "font/woff")}"/></filter>',
    "style": lambda p: f'<g style="mask-image: url({embedded(p)})"/>',
    "sheet": lambda p: f"<style>g {{ background: url('\\64 {embedded(p)[1:]}') }}</style>",
    "animated": lambda p: f'<image><set attributeName="href" to="{embedded(p)}"/></image>',
    "nested": lambda p: '<image href="{}"/>'.format(
        embedded(svg(WAYS_TO_EMBED["image"](p), attributes=""), "image/svg+xml")
    ),
}


@pytest.mark.parametrize("way", WAYS_TO_EMBED)
def test_the_limit_on_size_reaches_a_picture_inside_an_svg(way):
    assert read_picture(svg(WAYS_TO_EMBED[way](png()))).type == "image/svg+xml"
    with pytest.raises(Mistake, match="81 million pixels"):
        read_picture(svg(WAYS_TO_EMBED[way](HUGE)))


def test_the_pictures_in_an_svg_count_together_and_one_of_unknown_size_is_refused():
    image, halves = WAYS_TO_EMBED["image"], [png(5000, 5000, shade, rows=1) for shade in (1, 2)]
    read_picture(svg(image(halves[0]) * 2))
    with pytest.raises(Mistake, match="50 million pixels"):
        read_picture(svg("".join(map(image, halves))))
    for unknown in (b"GIF89a", HUGE[:-20]):
        with pytest.raises(Mistake, match="cannot measure"):
            read_picture(svg(image(unknown)))


def test_an_svg_may_hold_fonts_and_words_that_look_like_a_picture():
    font = f"<style>@font-face {{ src: url({embedded(b'wOF2 and so on', 'font/woff2')}) }}</style>"
    assert read_picture(svg(f'{font}<text id="data:room,1">data: closet, north</text>')).width == 1800
