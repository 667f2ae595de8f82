"""A report in a real browser, worked with the mouse as its reader would."""

import shutil
from contextlib import contextmanager

import pytest

BROWSERS = ("chromium", "google-chrome", "google-chrome-stable")
WINDOW = {"width": 1280, "height": 720}
PATIENCE = 120_000  # ms, for a busy machine


@contextmanager
def launched_browser():
    """A browser context without a network. All pages share it, as each further one takes a second to start."""
    # A snap has a /tmp of its own, and so cannot open the tests' files.
    paths = [path for path in map(shutil.which, BROWSERS) if path and not path.startswith("/snap/")]
    if not paths:
        pytest.skip(f"needs a browser on PATH that is not a snap: one of {', '.join(BROWSERS)}")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        options = ["--disable-gpu", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=paths[0], args=options)
        yield browser.new_context(viewport=WINDOW, offline=True)
        browser.close()


class Reader:
    def __init__(self, browser, path):
        self.page = browser.new_page()
        self.page.set_default_timeout(PATIENCE)
        self.errors, self.requests = [], []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.url = path.as_uri()
        self.page.goto(self.url)
        self.mouse = self.page.mouse

    def start_again(self):
        """Unpin, zoom out and scroll to the plots, which is quicker than loading the page again."""
        self.page.keyboard.press("Escape")
        self.page.evaluate("document.getElementById('zoom-out').click()")
        self.page.evaluate("document.getElementById('explorer').scrollIntoView()")

    def check_sound(self):
        """No script has failed, and the page has loaded nothing."""
        assert self.errors == []
        assert {url for url in self.requests if not url.startswith(("data:", "blob:"))} == {self.url}

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def boxes(self, selector):
        """Where the elements are in the window: each has left, right, top, bottom, width and height."""
        script = "elements => elements.map((element) => element.getBoundingClientRect().toJSON())"
        return self.page.eval_on_selector_all(selector, script)

    def styles(self, selector, name):
        script = "(elements, name) => elements.map((element) => getComputedStyle(element)[name])"
        return self.page.eval_on_selector_all(selector, script, name)

    def readout(self):
        return self.page.inner_text("#readout")

    def blocked_anchors(self):
        return self.texts("#readout tr.blocked td:first-child")

    def layout(self, panel):
        """Plotly's layout of "map", or of a panel."""
        return self.page.eval_on_selector(self._plot(panel), "plot => plot.layout")

    def axis(self, panel, name):
        return self.layout(panel)[f"{name}axis"]["range"]

    def traces(self, panel):
        return {each.get("name"): each for each in self.page.eval_on_selector(self._plot(panel), "plot => plot.data")}

    def pixel(self, panel, x, y=None):
        """The place in the window of a point of a plot; without y, half way up."""
        layout, (box,) = self.layout(panel), self.boxes(self._plot(panel))
        margin, (left, right), (bottom, top) = layout["margin"], layout["xaxis"]["range"], layout["yaxis"]["range"]
        across = (x - left) / (right - left)
        down = 0.5 if y is None else (top - y) / (top - bottom)
        return (
            box["left"] + margin["l"] + across * (box["width"] - margin["l"] - margin["r"]),
            box["top"] + margin["t"] + down * (box["height"] - margin["t"] - margin["b"]),
        )

    def point_at(self, t):
        self.mouse.move(*self.pixel("links", t))

    def drag(self, start, end):
        self.mouse.move(*start)
        self.mouse.down()
        self.mouse.move(*end)
        self.mouse.up()

    @staticmethod
    def _plot(panel):
        return "#map-plot" if panel == "map" else f"#panel-{panel} > .plot"
