"""The demo's call lists, links and camera. One little server stands for the camera and the linked pages."""

import asyncio
from collections.abc import Iterable
from pathlib import Path

from alarmd.demo.loopback import LoopbackServer
from alarmd.inventory.reading import Record

SETTINGS = '[[cameras]]\nhosts = ["127.0.0.1"]\n'


class Places(LoopbackServer):
    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        head = await reader.readuntil(b"\r\n\r\n")
        kind, body = "text/plain", b"At a real site, this is the campus's own page."
        if head.startswith(b"GET /snapshot.jpg "):
            kind, body = "image/jpeg", Path(__file__).with_name("camera.jpg").read_bytes()
        writer.write(f"HTTP/1.0 200 OK\r\ncontent-type: {kind}\r\n\r\n".encode() + body)

    def add_columns(self, records: Iterable[Record]) -> None:
        url = f"http://127.0.0.1:{self.port}"
        columns = {
            "P-100": {
                "building_call_list": "Jo Example, building manager: 202 555 0163",
                "building_links": f"Emergency plan: {url}/plans/{{building}}",
            },
            "P-101": {
                "call_list": "Pat Sample: cell 202 555 0161; Lee Example: 202 555 0162",
                "card_links": f"Video: {url}/video?camera={{id}}&at={{time}}",
                "snapshot_url": f"{url}/snapshot.jpg",
            },
            "P-201": {"Department": "Bursar", "call_list": "Sam Specimen: 202 555 0164"},
            "EL-7": {"console_url": f"{url}/console?car={{id}}"},
        }
        for record in records:
            record.cells.update(columns.get(record.cells["id"], {}))
