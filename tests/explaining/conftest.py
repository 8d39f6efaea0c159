import re
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def programs():
    return Path(__file__).parent / "programs"


@pytest.fixture(scope="session")
def lines(programs):
    """The line of each `site: NAME` comment in the programs."""
    numbered = (pair for source in programs.iterdir() for pair in enumerate(source.read_text().splitlines(), 1))
    return {found[1]: number for number, line in numbered if (found := re.search(r"site: (\w+)", line))}
