"""A pair that comes many times is decoded once, and every line still gets what it would get alone."""

import json
import random

import pytest

from sparkalign.decoding.decoder import Decoder
from tests.helpers import SAMPLE


@pytest.mark.parametrize("output_format", ["text", "jsonl"])
def test_each_line_gets_the_result_of_its_first_occurrence(output_format, cli, file, monkeypatch, tmp_path):
    def decoded(lines):
        flags = "--load", tmp_path / "model", "--output-format", output_format
        out = cli("decode", "-i", file("\n".join(lines) + "\n"), *flags).out.splitlines()
        return out if output_format == "text" else [json.loads(line) | {"line": 0} for line in out]

    cli("train", "-i", SAMPLE, "-o", tmp_path / "model")
    distinct = [*SAMPLE.read_text().splitlines()[:20], "", "alone |||", "a b ||| c", "a ||| b c", "A b ||| c"]
    alone, repeated = dict(zip(distinct, decoded(distinct), strict=True)), random.Random(0).choices(distinct, k=300)
    sizes, original = [], Decoder.decode
    monkeypatch.setattr(Decoder, "decode", lambda *call: (sizes.append(call[1].size), original(*call))[1])
    assert decoded(repeated) == [alone[line] for line in repeated]
    assert max(sizes) == 23
