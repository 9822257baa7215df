"""BIF and XMLBIF files."""

import numpy as np
import pytest

from dsinfer import ModelError
from dsinfer.formats.bif import read_bif, read_xmlbif

BIF = """network garden { property "made { by } hand"; }
variable rain { type discrete [ 2 ] { no, yes }; }  // a comment with a {
variable grass {
  type discrete [ 3 ] { dry, damp, wet };
  property "position = (1, 2)" ;
}
probability ( rain ) { table 0.8, 0.2; }
probability ( grass | rain ) {
  (yes) 0.0, 0.3, 0.7;
  (no) 0.6, 0.3, 0.1;
}"""

XMLBIF = """<?xml version="1.0" encoding="UTF-16"?>
<BIF VERSION="0.3"><NETWORK><NAME>garden</NAME>
<VARIABLE><NAME>rain</NAME><OUTCOME>no</OUTCOME><OUTCOME>yes</OUTCOME>
<PROPERTY>a remark</PROPERTY></VARIABLE>
<VARIABLE><NAME>grass</NAME><OUTCOME>dry</OUTCOME><OUTCOME>damp</OUTCOME><OUTCOME>wet</OUTCOME>
</VARIABLE>
<DEFINITION><FOR>rain</FOR><TABLE>0.8 0.2</TABLE></DEFINITION>
<DEFINITION><FOR>grass</FOR><GIVEN>rain</GIVEN><TABLE>0.6 0.3 0.1 0 0.3 0.7</TABLE></DEFINITION>
</NETWORK></BIF>"""


@pytest.mark.parametrize(("read", "text"), [(read_bif, BIF), (read_xmlbif, XMLBIF)])
def test_names_and_tables(read, text):
    model = read(text)
    found = [
        [model({"rain": r, "grass": g}) for g in ("dry", "damp", "wet")] for r in ("no", "yes")
    ]
    assert np.exp(-np.array(found)) == pytest.approx(np.array([[48, 24, 8], [0, 6, 14]]) / 100)


@pytest.mark.parametrize(("read", "text"), [(read_bif, BIF), (read_xmlbif, XMLBIF)])
def test_a_file_cut_anywhere_is_refused(read, text):
    for length in range(len(text)):
        with pytest.raises(ModelError):
            read(text[:length])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  (no) 0.6, 0.3, 0.1;\n", "", r"line 8: .*grass \| rain.* 3 numbers, not 6"),
        ("0.8, 0.2", "0,8, 0,2", "line 7: .* 4 numbers, not 2"),
        ("[ 3 ]", "[ 4 ]", "line 3: 'grass' declares 4 states"),
        ("grass | rain", "grass | snow", "'snow' is not declared"),
        ("(no)", "(yes)", "CPD of 'grass' sums to 0"),
    ],
)
def test_damage_is_named(old, new, message):
    with pytest.raises(ModelError, match=message):
        read_bif(BIF.replace(old, new))


def test_a_miscounted_xml_table_is_refused():
    with pytest.raises(ModelError, match="XMLBIF"):
        read_xmlbif(XMLBIF.replace("0 0.3 0.7", "0 0.3"))
