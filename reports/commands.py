"""`alarmd report`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import clean
from alarmd.site.options import SiteOption, find_site
from reports.months import read_month

app = typer.Typer(name="report", help="Monthly reports, and the audit pack.", no_args_is_help=True)

Day = Annotated[datetime, typer.Argument(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")]


@app.command()
def monthly(
    month: Annotated[str, typer.Argument(metavar="YYYY-MM")],
    out: Out = Path(),
    send: Annotated[
        bool, typer.Option("--send", help="Issue them, and email each now with no review.")
    ] = False,
    reason: Annotated[str, typer.Option(help="What changed, if they were issued before.")] = "",
    site: SiteOption = None,
) -> None:
    """Write a month's PDFs and workbook."""
    from alarmd.operations.background import give_way
    from alarmd.outbox import send_now
    from alarmd.outbox.mail import Mailer
    from alarmd.repairs.links import AnswerLinks
    from reports import delivery, report_files

    give_way(writes=send)
    found, now = find_site(site), system_clock()
    settings, period = found.settings, read_month(month, found.settings.zone, now)
    if send and not settings.email:
        raise Mistake("--send needs a mail server. Add [email] to alarmd.toml.")
    out.mkdir(parents=True, exist_ok=True)
    with found.open_store() as store:
        documents = report_files.documents(
            store, settings, period, now, None, clean(reason, 300) if send else None
        )
        made = report_files.with_pdfs(documents)
        for name, content in report_files.as_files(made):
            (out / name).write_bytes(content)
            typer.echo(out / name)
        if not (send and settings.email):
            return
        failed, mailer = 0, Mailer(settings.email, settings, store)
        links = AnswerLinks(settings, found.secret())
        for drawn in report_files.drawn(made):
            issue = delivery.issue(
                store, settings, drawn, system_clock(), "command line", by_hand=True, links=links
            )
            for key, to, _ in issue.emails:
                error = send_now(mailer, store, key, system_clock)
                failed += error is not None
                typer.echo(f"{issue.id} to {to}: {error or 'sent.'}", err=error is not None)
    if failed:
        raise Mistake(
            f"{failed} could not be sent. They are on the Messages page. "
            "The server tries again, unless one was refused for good."
        )


@app.command()
def audit(first: Day, last: Day, out: Out = Path(), site: SiteOption = None) -> None:
    """Write the reports, test records and repairs of these days, inclusive, as one zip file."""
    from alarmd.operations.background import give_way
    from reports.audit import pack

    give_way()
    found, path = find_site(site), out / f"audit-{first:%Y-%m-%d}-to-{last:%Y-%m-%d}.zip"
    with found.open_store() as store:
        content = pack(store, found.settings, first.date(), last.date(), system_clock())
    out.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    typer.echo(path)
