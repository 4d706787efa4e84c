"""The pages of the manual, and the fenced blocks in them."""

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])
COMPANIONS = CHECKOUT / "tests" / "manual"
# In a companion, the line at which its page is run.
PAGE_MARK = "<!-- the page -->"

FENCED = re.compile(r"^( *)(```+|~~~+)([^\n]*)\n(.*?)^\1\2$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    path: Path
    line: int
    # What follows the opening fence.
    kind: str
    code: str
    # Whether its fence is three backticks at the start of a line.
    is_plain: bool
    # The text block that comes right after it, as a range of the page.
    shown: slice | None

    @property
    def place(self) -> str:
        return f"{self.path.name}:{self.line}"


def blocks(path: Path) -> list[Block]:
    page = path.read_text()
    fenced = list(FENCED.finditer(page))
    found = []
    for block, after in zip(fenced, [*fenced[1:], None], strict=False):
        shown = None
        if after and after[3] == "text" and not page[block.end() : after.start()].strip():
            shown = slice(*after.span(4))
        line = page.count("\n", 0, block.start()) + 1
        code, is_plain = textwrap.dedent(block[4]), block[1] + block[2] == "```"
        found.append(Block(path, line, block[3].strip(), code, is_plain, shown))
    return found


def with_companion(page: Path) -> list[Block]:
    """The page's blocks, between those that prepare for them and those that check on them."""
    companion = COMPANIONS / page.name
    if not companion.exists():
        return blocks(page)
    mark = companion.read_text().splitlines().index(PAGE_MARK)
    around = blocks(companion)
    before = [block for block in around if block.line <= mark]
    return [*before, *blocks(page), *around[len(before) :]]
