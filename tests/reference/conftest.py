"""What the checks share. The real data must be there: nothing is skipped."""

import pytest

from support import DATA, restmap


@pytest.fixture(scope="session")
def real(tmp_path_factory):
    """The default command's output on the real scans."""
    output = tmp_path_factory.mktemp("real")
    restmap(DATA / "preprocessed", output, "participant", "--save-denoised")
    return output


@pytest.fixture(scope="session")
def browser():
    import shutil

    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A page that must not raise an error or ask the network for anything."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 900})
    page, problems = context.new_page(), []
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.startswith("http") and problems.append(request.url))
    yield page
    context.close()
    assert problems == []
