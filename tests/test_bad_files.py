"""A bad file gets one line with its name, the place and the cause, and takes little memory."""

import bz2
import gzip
import io
import lzma
import math
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_formats import NETWORK, SAMPLES

import dsinfer
from dsinfer.formats import limits

FORMAT_OF = {"mc": "maxcut", "sparse": "biqmac"}
SIXTY = " ".join(map(str, range(60)))
FAULTS = [
    ("uai", NETWORK[:-4], 12, "ends in the table of factor 1, after 3 of its 4"),
    ("uai", "MARKOV\n3\n2 2", 3, "ends before the end of the cardinalities"),
    ("uai", "MARKOV\n1\n2\n2\n1 0", 5, "ends before the scope of factor 1"),
    ("uai", NETWORK + "0.5", 13, "goes on after the tables"),
    ("uai", NETWORK.replace("\n4\n", "\n3\n"), 10, "factor 1 says it has 3 entries.* needs 4"),
    ("uai", NETWORK.replace("0.6", "0,6"), 9, "'0,6' has a decimal comma"),
    ("uai", NETWORK.replace("0.6", "1_0"), 9, "expected a number, found '1_0'"),
    ("uai", NETWORK.replace("0.6", "\x1b[2J"), 9, r"found '\\x1b"),
    ("uai", NETWORK.replace("0.3", "nan"), 12, "factor 1, a potential is NaN"),
    ("uai", NETWORK.replace("0.3", "1e999"), 12, "factor 1, a potential is infinite"),
    ("uai", NETWORK.replace("0.6", "-0.6"), 9, "factor 0, the potential -0.6 is negative"),
    ("uai", NETWORK.replace("2 0 1", "2 0 2"), 6, "factor 1 names variable 2, which is out of"),
    ("uai", NETWORK.replace("2 0 1", "2 1 1"), 6, "factor 1 names variable 1 twice"),
    ("uai", NETWORK.replace("2 0 1", "-2 0 1"), 6, "factor 1 cannot have -2"),
    ("uai", NETWORK.replace("2 2\n", "2 0\n"), 3, "variable 1 cannot have 0 states"),
    ("uai", f"MARKOV 60 {'1 ' * 60} 1 60 {SIXTY} 1 1", 1, "60 variables; the limit is 31"),
    ("uai", SAMPLES["wcnf"][0], 1, "expected MARKOV or BAYES.*looks like wcnf"),
    ("lg", "MARKOV 1 2 1 1 0 2 0 inf", 1, "factor 0, the logarithm is infinite"),
    ("mc", NETWORK, 1, "looks like uai"),
    ("mc", "3 2\n1 2 1\n", 2, "ends after 1 edges, but its header says 2"),
    ("mc", "3 1\n1 2 1\n2 3 1\n", 3, "has 2 edges, but its header says 1"),
    ("mc", "3 2\n1 2\n1 2 3 1\n", 2, "expected 3 numbers"),
    ("mc", "3 1\n0 2 1\n", 2, "vertex 0 is out of range"),
    ("mc", "3 1\n1,2,1\n", 2, "only spaces"),
    ("sparse", "3 1\n\n1 2 NaN\n", 3, "the weight is NaN"),
    ("txt", SAMPLES["sparse"][0], 2, "give the format, biqmac or maxcut"),
    ("txt", "Dear all,", 1, "cannot tell the format"),
    ("opb", "min: +1 x1 ;\n+1 x1 +1 x2 >= 1 ;", 2, "constraints are not supported.*x2 >= 1"),
    ("opb", "+1 x1 = 1 ;", 1, "constraints are not supported"),
    ("opb", "* #variable= 1 #constraint= 2\nmin: +1 x1 ;", 1, "constraints are not supported"),
    ("opb", "min: +1 x1\n+2 x2", 2, "ends before the ';'"),
    ("opb", "min: +1 x1\n+2,5 x2;", 2, "decimal comma"),
    ("opb", "min: +1 y1;", 1, "found 'y1'"),
    ("opb", "min: x1;", 1, "has no weight"),
    ("opb", "* #variable= 1\nmin: +1 x2;", 2, "x2 is out of range"),
    ("wcnf", "p wcnf 2 2\n1 1 0\n", 2, "ends after 1 clauses"),
    ("wcnf", "c\n1 1 0\n1 2 -1", 3, "its literals and a 0"),
    ("wcnf", "p wcnf 2 1\n1 -3 0\n", 2, "literal -3 is out of range"),
    ("wcnf", "h 1 0\n-1 1 0\n", 2, "weight -1 is negative"),
    ("wcnf", "p cnf 1 1\n1 0\n", 1, "expected 'p wcnf"),
    ("wcnf", "c only a comment\n", 1, "ends before any header or clause"),
    ("evid", "3 0 1 1 1", 1, "expected 3 pairs"),
    ("evid", "2\n1 0 1\n1 0 0 0", 1, "several samples"),
    ("evid", "2\n0 1\n0 0", 3, "two states"),
    ("evid", "1 0 -1", 1, "-1 is not"),
]
GREEDY = [
    ("uai", "MARKOV\n1000000000000\n2 2", 2, "1,000,000,000,000 variables are more than the limit"),
    ("uai", "MARKOV 1 2\n1000000000000", 2, "factors are more than the limit"),
    ("uai", "MARKOV 1\n2000000000 0", 2, "2,000,000,000 states.* limit"),
    ("uai", f"MARKOV 60 {'2 ' * 60} 1\n60 {SIXTY}\n{2**60} 1", 2, r"2\^60 table entries"),
    ("uai", f"MARKOV 1 2 1 1 0\n{2**60} 1 1", 2, f"says it has {2**60} entries"),
    ("mc", "1000000000 1\n1 2 1", 1, "variables are more than the limit"),
    ("opb", "min: +1 x1000000000;", 1, "the limit"),
    ("opb", "* #variable= 1000000000\nmin: +1 x1;", 1, "more than the limit"),
    ("opb", "min: -1 " + " ".join(f"~x{v}" for v in range(1, 5000)) + ";", 1, "the limit"),
    ("wcnf", "p wcnf 1000000000 1\n1 1 0", 1, "more than the limit"),
    ("wcnf", "1 1000000000 0", 1, "the limit"),
]


def cause_of(case):
    return case[3]


def refusal(path):
    """The message, and the most memory that was held."""
    read = dsinfer.read
    tracemalloc.start()
    try:
        with pytest.raises(dsinfer.ModelError) as raised:
            read(path)
        return str(raised.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("case", FAULTS + GREEDY, ids=cause_of)
def test_the_file_the_line_and_the_cause(tmp_path, case):
    suffix, contents, line, cause = case
    path = tmp_path / f"m.{suffix}"
    path.write_text(contents)
    message, memory = refusal(path)
    assert re.fullmatch(rf"{re.escape(str(path))}, line {line}: .*{cause}.*", message)
    assert memory < 20e6


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04\0", "zip archive"),
        (NETWORK.encode("utf-16")[:-1], "not valid UTF-16"),
        (gzip.compress(NETWORK.encode())[:-9], "gzip stream is cut short"),
        (gzip.compress(NETWORK.encode())[:-8] + bytes(8), "gzip stream is damaged"),
        (bz2.compress(NETWORK.encode())[:-9], "bzip2 stream is cut short"),
        (lzma.compress(NETWORK.encode())[:12] + bytes(99), "xz stream is damaged"),
        (None, "No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bytes_that_are_no_text(tmp_path, contents, cause):
    path = tmp_path / "m.uai"
    if contents is not None:
        path.write_bytes(contents)
    assert re.fullmatch(rf"{re.escape(str(path))}: .*{cause}.*", refusal(path)[0])


@pytest.mark.parametrize(
    ("ratio", "cause"), [(200, "limit of 200 to 1"), (10**6, "limit of 60,000,000 bytes")]
)
def test_a_compressed_stream_past_the_limits_is_never_held(tmp_path, monkeypatch, ratio, cause):
    monkeypatch.setattr(limits, "TRUSTED_BYTES", 5_000_000)
    monkeypatch.setattr(limits, "MAX_BYTES", 60_000_000)
    monkeypatch.setattr(limits, "MAX_EXPANSION", ratio)
    (tmp_path / "m.uai.gz").write_bytes(gzip.compress(b"0 " * 2_000_000) * 100)
    message, memory = refusal(tmp_path / "m.uai.gz")
    assert cause in message and memory < 30e6


def test_wrong_arguments():
    with pytest.raises(dsinfer.ModelError, match="unknown format 'csv'"):
        dsinfer.read("m.uai", "csv")
    with pytest.raises(dsinfer.ModelError, match="a path or an open file, not int"):
        dsinfer.read(0)


PIECES = [
    *(b"", b" ", b"\n", b"0", b"1", b"7", b"-", b"-1", b".", b"0.5", b",", b";", b"e", b"1e308"),
    *(b"nan", b"inf", b"-inf", b"9" * 30, b"x", b"~x1", b"h", b"c", b"p", b"#", b"*", b"="),
    *(b"\0", b"\x1c", b"\xa0", b"\xff"),
]
edits = st.lists(
    st.tuples(st.integers(0, 99), st.integers(0, 3), st.sampled_from(PIECES)), max_size=3
)


@pytest.mark.parametrize("suffix", [*SAMPLES, "evidence"])
@settings(max_examples=200)
@given(edits=edits, named=st.booleans())
def test_a_damaged_file_is_a_sound_model_or_one_line(suffix, edits, named):
    data = (SAMPLES[suffix][0] if suffix in SAMPLES else "1\n2 0 1 1 0\n").encode()
    for place, length, piece in edits:
        place %= len(data) + 1
        data = data[:place] + piece + data[place + length :]
    try:
        model = dsinfer.read(io.BytesIO(data), FORMAT_OF.get(suffix, suffix) if named else None)
    except dsinfer.ModelError as error:
        assert re.match(r"the stream(, line \d+)?: ", str(error)) and str(error).isprintable()
        return
    if isinstance(model, dict):
        assert all(v >= 0 and state >= 0 for v, state in model.items())
    else:
        assert model(np.array(model.variables.cardinalities) - 1) > -math.inf


@pytest.mark.parametrize("suffix", SAMPLES)
def test_a_file_cut_before_its_last_word_is_refused(suffix):
    contents = SAMPLES[suffix][0]
    for end in range(len(contents.rsplit(maxsplit=1)[0]) + 1):
        with pytest.raises(dsinfer.ModelError):
            dsinfer.read(io.StringIO(contents[:end]), FORMAT_OF.get(suffix, suffix))
