"""The three tones that a check plays, and listening for their return. Only their levels are kept."""

import math
import struct
from functools import cache
from statistics import fmean, median

RATE = 8000
# None is a DTMF pitch, and no two sound together: a digit can change a phone's settings or switch its relays.
PITCHES = (560, 1060, 1870)
_AMPLITUDE = 8000
_BLOCK = RATE // 10
_NEIGHBOURS = (-90, -60, 60, 90)
# 10 dB.
_CLEAR = 10
# About -80 dBFS. Digital silence has no level to compare with.
_FLOOR = 10.0
_MOST_BLOCKS = 60


@cache
def probe() -> bytes:
    """3.4 seconds: a pause, then each pitch and a gap, of 400 ms each."""
    samples = [0] * RATE
    for pitch in PITCHES:
        samples += [round(_AMPLITUDE * math.sin(2 * math.pi * pitch * n / RATE)) for n in range(4 * _BLOCK)]
        samples += [0] * (4 * _BLOCK)
    return struct.pack(f"<{len(samples)}h", *samples)


def _power(samples: tuple[int, ...], pitch: int) -> float:
    """The square of this pitch's amplitude, by Goertzel's method."""
    factor, last, before = 2 * math.cos(2 * math.pi * pitch / RATE), 0.0, 0.0
    for sample in samples:
        last, before = sample + factor * last - before, last
    return (last * last + before * before - factor * last * before) * 4 / len(samples) ** 2


class ToneMeter:
    def __init__(self) -> None:
        self._rest = b""
        # By pitch, for each block: its own power, and that of the pitches beside it.
        self._powers: dict[int, list[tuple[float, float]]] = {pitch: [] for pitch in PITCHES}

    @property
    def seconds(self) -> float:
        """How much audio has come back, silent or not."""
        return len(self._powers[PITCHES[0]]) * _BLOCK / RATE

    def hear(self, audio: bytes) -> None:
        self._rest += audio
        while len(self._rest) >= 2 * _BLOCK:
            samples, self._rest = struct.unpack_from(f"<{_BLOCK}h", self._rest), self._rest[2 * _BLOCK :]
            for pitch, powers in self._powers.items():
                if len(powers) < _MOST_BLOCKS:
                    beside = fmean(_power(samples, pitch + step) for step in _NEIGHBOURS)
                    powers.append((_power(samples, pitch), beside))

    def level(self) -> float | None:
        """In dB against what was played, if two of the three tones came back."""
        heard = [power for pitch in PITCHES if (power := self._returned(pitch))]
        return round(10 * math.log10(median(heard) / _AMPLITUDE**2), 1) if len(heard) >= 2 else None

    def _returned(self, pitch: int) -> float:
        """A tone must be louder than its pitch usually is, and louder than the pitches beside it.

        That rules out a steady whine, and wide noise such as wind.
        """
        powers = self._powers[pitch]
        background = max(_FLOOR, median(own for own, _ in powers)) if powers else 0
        clear = [own if own >= _CLEAR * max(background, beside) else 0 for own, beside in powers]
        return max(map(min, clear, clear[1:]), default=0)
