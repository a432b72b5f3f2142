"""The public surface only grows. `ADD_TO_SURFACE=1` lists what is new; nothing takes a line out."""

import os
from pathlib import Path

import pytest

from promises import surface


@pytest.mark.parametrize("part", ["python", "typescript", "cli", "settings", "rest", "mcp"])
def test_all_that_is_listed_is_there_and_all_that_is_there_is_listed(part, project):
    listing = Path(__file__).with_name("surface") / f"{part}.txt"
    listed, present = set(listing.read_text().splitlines()), set(getattr(surface, part)(project))
    assert not listed - present, "programs may be written against these"
    if os.environ.get("ADD_TO_SURFACE"):
        listing.write_text("".join(f"{line}\n" for line in sorted(present)))
    else:
        assert not present - listed, "make these private, or run this with ADD_TO_SURFACE=1"
