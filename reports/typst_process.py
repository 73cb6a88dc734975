"""Run as a script, in a folder that holds the templates and `data.json`. It imports nothing of alarmd.

Its arguments are the template, the file to write, "tagged", "plain" or "untrusted", and the folders of fonts.
"""

import os
import resource
import sys

import typst

# Enough for the largest picture that alarmd takes.
_UNTRUSTED = {resource.RLIMIT_DATA: 450 * 2**20, resource.RLIMIT_CPU: 10, resource.RLIMIT_CORE: 0}
_POSITIONS = """query(selector(metadata).or(heading)).map(each => (
    if each.func() == heading { "heading" } else { each.value },
    each.location().page(),
    each.location().position().y.pt(),
))"""


def _main(template: str, out: str, mode: str, *fonts: str) -> None:
    for limit, most in _UNTRUSTED.items() if mode == "untrusted" else ():
        resource.setrlimit(limit, (most, most))
    compiler = typst.Compiler(template, font_paths=list(fonts))
    compiler.compile(output=out, ppi=72, pdf_tags=mode == "tagged")
    print(compiler.eval(_POSITIONS) if template == "part.typ" else "[]", flush=True)
    # Freeing what typst built would take a quarter as long as building it.
    os._exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
