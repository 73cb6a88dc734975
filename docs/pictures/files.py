"""Writing pictures small enough to keep in the repository."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent.parent


def _opened(png: bytes) -> Image.Image:
    return Image.open(BytesIO(png)).convert("RGB")


def _palette(image: Image.Image) -> Image.Image:
    # The other methods give their colours to the greys of the text, and dull a small red or yellow mark.
    return image.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)


def _say(path: Path) -> None:
    print(f"docs/{path.name}: {path.stat().st_size // 1000} kB", flush=True)


def save_png(name: str, png: bytes) -> None:
    _palette(_opened(png)).save(path := DOCS / name, optimize=True)
    _say(path)


def save_gif(name: str, frames: Sequence[tuple[bytes, float]]) -> None:
    """Each frame has its seconds. They share one palette, so that only what changes is stored."""
    images = [_opened(png) for png, _ in frames]
    width, height = images[0].size
    strip = Image.new("RGB", (width, height * len(images)))
    for n, image in enumerate(images):
        strip.paste(image, (0, n * height))
    strip = _palette(strip)
    first, *rest = (strip.crop((0, n * height, width, (n + 1) * height)) for n in range(len(images)))
    times = [round(seconds * 1000) for _, seconds in frames]
    first.save(path := DOCS / name, save_all=True, append_images=rest, duration=times, loop=0, optimize=True)
    _say(path)
