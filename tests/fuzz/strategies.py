"""What the fuzz tests share. FUZZ_EXAMPLES raises the number of examples, and FUZZ_SEED varies them."""

import os
from contextlib import suppress
from itertools import pairwise

import hypothesis
from hypothesis import strategies as st

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "40"))


def fuzz(*strategies):
    def decorate(test):
        test = hypothesis.settings(max_examples=EXAMPLES)(hypothesis.given(*strategies)(test))
        return hypothesis.seed(int(os.environ.get("FUZZ_SEED", "0")))(test)

    return decorate


def one_of(*values):
    return st.sampled_from(values)


# Digits that int() refuses or reads, numbers past every limit, and what databases and screens dislike.
AWKWARD = ("", " ", "\x00", "\n", "²", "٣", "İ", "\u202e", "é", "-1", "65536", "1e999", "nan", "9" * 5000)


def soup(*words, size=10):
    """A grammar's own words in any order, with awkward ones among them."""
    word = one_of(*words) | one_of(*words) | one_of(*AWKWARD) | st.text(max_size=2)
    return st.lists(word, max_size=size).map("".join)


@st.composite
def damaged(draw, originals):
    """Text or bytes with a few pieces replaced."""
    value = draw(originals)
    pieces = one_of(*AWKWARD) | st.text(max_size=2) | one_of(*'[]"|/:;,=@#?&.^<>\\')
    if isinstance(value, bytes):
        pieces = pieces.map(str.encode) | st.binary(max_size=3)
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(value)))
        value = value[:start] + draw(pieces) + value[start + draw(st.integers(0, 3)) :]
    return value


CUTS = st.lists(st.integers(0, 10_000), max_size=12)


def in_pieces(feed, stream, cuts):
    places = sorted({0, len(stream), *(cut % (len(stream) + 1) for cut in cuts)})
    return [found for a, b in pairwise(places) for found in feed(stream[a:b])]


def unless_refused(read, *arguments):
    """What a reader gives, or None for its documented error. A UnicodeError is not that."""
    with suppress(ValueError):
        try:
            return read(*arguments)
        except UnicodeError as error:
            raise AssertionError(error) from error
    return None


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | one_of(*AWKWARD, "\ud800")
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=4,
)
