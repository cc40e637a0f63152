"""Another's decoder, given only our XTCE, reads the demo as we do."""

import pytest
import space_packet_parser as spp

from tests.support.commandline import succeed
from tests.support.dictionary import of_every_kind, ours
from tests.support.tools import ROOT


def test_the_reference_page_is_current():
    assert succeed("dictionary") == (ROOT / "docs" / "dictionary.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::UserWarning")  # it warns of bits left over
def test_space_packet_parser(demo, tmp_path):
    packets = of_every_kind(demo.folder)
    succeed("dictionary", "--xtce", tmp_path / "anchorline.xml")
    definition = spp.load_xtce(tmp_path / "anchorline.xml")
    for packet, framed in zip(packets, spp.ccsds_generator(b"".join(packets)), strict=True):
        theirs = definition.parse_bytes(framed)
        assert {name: theirs[name] for name in ours(packet)} == ours(packet)
