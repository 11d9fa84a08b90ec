"""A bad message changes nothing, and is kept with its bytes, its origin and its cause."""

import json

import msgpack
import pytest

from sparsiflow import SparsiflowError
from tests.support.pipeline import PATIENCE, SEED
from tests.support.updates import Updates

UPDATES = Updates.random()
HALF_GOOD = json.dumps({"source": [1, 2], "target": [3, 4], "weight": [1, -1]}).encode()


def test_bad_messages_are_set_aside_and_the_good_ones_around_them_count(pipeline):
    bad = {
        b"": "",
        b"\xff\x00 noise": "",
        HALF_GOOD: "negative",
        b'{"source": 1}': "target",
        b'{"op": "upsert", "source": 1, "target": 2}': "op",
        b'{"source": ' + b"[" * 5000 + b"]" * 5000 + b', "target": 1}': "",
        msgpack.packb({"source": "x" * 5000, "target": 1}): "4096",
        b'{"source": 1, "target": 2}'.ljust(100_001): "--max-message",
    }
    pipeline.create_input(2)
    good = [part.message() for part in UPDATES.split(len(bad))]
    pipeline.send((value for pair in zip(good, bad, strict=True) for value in pair), partition=1)
    assert pipeline.consume(max_message="100kB").dead_letters == len(bad)

    assert pipeline.sketch() == UPDATES.sketch(SEED)
    letters = pipeline.letters()
    origins = [(pipeline.input, 1, 2 * index + 1, value) for index, value in enumerate(bad)]
    assert [(letter.topic, letter.partition, letter.offset, letter.value) for letter in letters] == origins
    for letter in letters:
        assert letter.cause
        assert bad[letter.value] in letter.cause


def test_a_bad_message_too_long_for_one_letter_comes_in_parts(pipeline, topic):
    noise = bytes(range(256)) * 8000
    pipeline.create_input(1)
    pipeline.producer(compression_type="zstd", max_request_size=1 << 23).send(pipeline.input, noise).get(PATIENCE)
    pipeline.consume(dead_letter_topic=topic("refused"))
    letters = pipeline.letters(topic("refused"))
    assert [(letter.part, letter.parts) for letter in letters] == [(0, 3), (1, 3), (2, 3)]
    assert b"".join(letter.value for letter in letters) == noise


def test_on_error_stop_halts_just_before_the_bad_message(pipeline):
    first, second = UPDATES.split(2)
    pipeline.send([first.message(), HALF_GOOD, second.message()])
    for _ in range(2):
        with pytest.raises(SparsiflowError, match=r"bad message at .*\[0\] offset 1: .*negative"):
            pipeline.catch_up(on_error="stop")
        assert pipeline.sketch() == first.sketch(SEED)
    assert pipeline.letters() == []
    pipeline.consume()
    assert pipeline.sketch() == UPDATES.sketch(SEED)
