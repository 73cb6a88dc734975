"""Reading reports back as their readers get them, and driving a site through a month."""

import io
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pypdf

from reports import report_files
from reports.months import read_month
from tests.support.waiting import until

CHICAGO = ZoneInfo("America/Chicago")
CONTACTS = """\
[contacts]
manager = ["manager@example.edu"]
facilities = ["facilities@example.edu"]
telephone_services = ["telephones@example.edu"]
"""
AUTOMATIC = CONTACTS + "[reports]\n"
FEW = """\
id,kind,campus,building,extension,rated_kw
CB-1,codeblue,North,Library,4801,
CB-2,codeblue,South,Gym,4802,
G-1,generator,North,Plant,,100
P-1,panic,North,Bursar,4101,
"""


def local(text):
    """A time in 2026 at the site, such as "03-05 10:00"."""
    return datetime.fromisoformat(f"2026-{text}")


def moment(text):
    return local(text).replace(tzinfo=CHICAGO).astimezone(UTC)


def go_to(desk, text):
    desk.advance((moment(text) - desk.clock()).total_seconds())


def squeezed(text):
    return "".join(text.split())


class Pdf:
    def __init__(self, content):
        self.pages = [
            " ".join(page.extract_text().split()) for page in pypdf.PdfReader(io.BytesIO(content)).pages
        ]

    def __contains__(self, text):
        """Lines may break anywhere."""
        return squeezed(text) in squeezed("".join(self.pages))


class Workbook:
    def __init__(self, content):
        self.book = openpyxl.load_workbook(io.BytesIO(content))

    def rows(self, sheet, *headings):
        first, *rest = self.book[sheet].values
        return [tuple(row[first.index(heading)] for heading in headings) for row in rest]

    @property
    def figures(self):
        return dict(self.rows("Summary", "Item", "Value"))


class Letter:
    def __init__(self, mail):
        self.subject = mail["subject"].removeprefix("[Test Campus] ")
        self.text, self.html = (mail.get_body((kind,)).get_content() for kind in ("plain", "html"))
        self.files = {part.get_filename(): part.get_content() for part in mail.iter_attachments()}
        pdf, workbook = self.files.values()
        self.pdf, self.workbook = Pdf(pdf), Workbook(workbook)

    def says(self, text):
        return text in self.text and text in self.html


def arrived(inbox, to):
    """The emails that carry a report."""
    return [
        m for (address,), m in inbox.mails if address == f"{to}@example.edu" and list(m.iter_attachments())
    ]


def letters(desk, inbox, to):
    """Once everything has been sent."""
    inbox.subjects(desk)
    return [Letter(mail) for mail in arrived(inbox, to)]


def issued(desk):
    return {report["id"]: report["state"] for report in desk.get("reports")["items"]}


def caught_up(desk, number):
    until(lambda: desk.advance(0) or len(issued(desk)) >= number, 60)


def document(desk, kind, month="2026-03"):
    """In this process, which is quicker than asking the server."""
    settings, now = desk.site.settings, desk.clock()
    (found,) = report_files.documents(
        desk.store, settings, read_month(month, settings.zone, now), now, [(kind, "")]
    )
    return found


def files_of(desk, kind, month="2026-03"):
    (drawn,) = report_files.drawn(report_files.with_pdfs([document(desk, kind, month)]))
    return Pdf(drawn.pdf), Workbook(drawn.workbook)


def problems(desk, kind, month="2026-03"):
    return [finding.problem for finding in document(desk, kind, month).summary.findings]
