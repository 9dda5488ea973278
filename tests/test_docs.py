"""The manual works as printed. `make docs` checks its links."""

import re

import pytest

from docs.tools import examples, reference

WITH_EXAMPLES = [page for page in examples.PAGES if examples.BLOCK.search(page.read_text(encoding="utf-8"))]


def without_numbers(text):
    """Times differ from run to run, and last digits from machine to machine."""
    lines = re.sub(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?", "0", text).splitlines()
    return [line.split() for line in lines]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: str(page.relative_to(examples.ROOT)))
def test_examples_print_what_the_page_shows(page, tmp_path):
    fresh = examples.with_outputs(page, tmp_path)
    assert without_numbers(fresh) == without_numbers(page.read_text(encoding="utf-8")), "run make docs-pages"


def test_the_reference_is_that_of_the_code():
    for path, text in reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run make docs-pages"
