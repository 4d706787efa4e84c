"""The page as a user works it."""

import json
from pathlib import Path

from playwright.sync_api import Locator, Page, Position, expect

# A canvas has no elements to find, so Cytoscape is asked what it has drawn, and where.
DRAWING = "document.querySelector('.canvas')._cyreg.cy"


class Explorer:
    def __init__(self, page: Page, url: str) -> None:
        self.page = page
        self.editor = page.get_by_label("Request")
        self.results = page.get_by_role("region", name="Results")
        self.inspector = page.get_by_label("Inspector")
        page.goto(url)
        expect(page.locator("h1 small")).not_to_be_empty()

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name)

    def run(self, text: str, button: str = "Run") -> None:
        self.editor.click()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.insert_text(text)
        self.button(button).click()

    def open_tab(self, name: str) -> None:
        self.page.get_by_role("tab", name=name).click()

    def expect_cells(self, *texts: str) -> None:
        expect(self.results.locator("tbody td:not(.position, .filler)")).to_have_text(list(texts))

    def expect_drawn(self, summary: str) -> None:
        expect(self.results.get_by_role("img")).to_have_accessible_name(summary)

    def captions(self) -> list[str]:
        return sorted(self.page.evaluate(f"{DRAWING}.nodes().map(it => it.data('caption'))"))

    def arrows(self) -> list[str]:
        parts = "[it.source(), it, it.target()].map(it => it.data('caption')).join(' ')"
        return sorted(self.page.evaluate(f"{DRAWING}.edges().map(it => {parts})"))

    def place_of(self, caption: str) -> Position:
        vertex = f"{DRAWING}.nodes().filter(it => it.data('caption') === {json.dumps(caption)})"
        position: Position = self.page.evaluate(f"{vertex}.renderedPosition()")
        return position

    def click_vertex(self, caption: str, count: int = 1) -> None:
        self.page.locator(".canvas").click(position=self.place_of(caption), click_count=count)

    def download(self, kind: str) -> str:
        with self.page.expect_download() as started:
            self.button(f"Download {kind}").click()
        return Path(started.value.path()).read_bytes().decode("utf-8-sig")
