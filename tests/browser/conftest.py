"""A real server, and headless Chromium on its explorer. Run with `pytest tests/browser`."""

import os
import shutil

import pytest
from harness import PATIENCE_S
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=PATIENCE_S * 250)


@pytest.fixture(scope="session")
def browser():
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "install Chromium, or name it in the variable CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """Fails the test if a script throws, the page breaks its own policy, or it leaves loopback."""
    problems = []

    def read_console(message):
        if "Content Security Policy" in message.text or "Trusted" in message.text:
            problems.append(message.text)

    def read_request(request):
        if not request.url.removeprefix("blob:").startswith(("http://127.0.0.1:", "data:")):
            problems.append(request.url)

    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("console", read_console)
        page.on("request", read_request)
        yield page
    assert problems == []
