"""The tones are heard through a poor line, and never imagined."""

import math
import random
import struct

import pytest

from adapters.line_checks import tones

PLAYED = struct.unpack(f"<{len(tones.probe()) // 2}h", tones.probe())
DTMF = (697, 770, 852, 941, 1209, 1336, 1477, 1633)


def level(samples):
    audio = b"".join(struct.pack("<h", max(-32768, min(32767, round(sample)))) for sample in samples)
    meter = tones.ToneMeter()
    for at in range(0, len(audio), 333):
        meter.hear(audio[at : at + 333])
    return meter.level()


@pytest.mark.parametrize(("loss", "noise", "delay"), [(0, 0, 0), (50, 0, 1234), (20, 700, 2900)])
def test_the_level_is_measured_through_loss_noise_and_delay(loss, noise, delay):
    rng, late = random.Random(1), ((0,) * delay + PLAYED)[: len(PLAYED)]
    assert level(s * 10 ** (-loss / 20) + rng.gauss(0, noise) for s in late) == pytest.approx(-loss, abs=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_gusts_are_not_tones(seed):
    rng = random.Random(seed)
    gusts = [rng.choice((30, 30, 4000)) for _ in range(12)]
    assert level(rng.gauss(0, gusts[n // 2400]) for n in range(len(PLAYED))) is None


def test_a_steady_whine_at_the_very_pitches_is_not_their_return():
    waves = (
        [math.sin(2 * math.pi * pitch * n / 8000) for pitch in tones.PITCHES] for n in range(len(PLAYED))
    )
    assert level(2000 * sum(wave) for wave in waves) is None


def test_nothing_that_is_played_is_near_a_digit():
    assert all(abs(pitch / digit - 1) > 0.1 for pitch in tones.PITCHES for digit in DTMF)
    for at in range(0, len(PLAYED), 800):
        assert max(tones._power(PLAYED[at : at + 800], digit) for digit in DTMF) < 8000**2 / 1000
