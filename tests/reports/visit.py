"""A page in a browser, with all that it asked for and complained of."""

from tests.reports.reading import Reading

MARKUP = '"></title></text></svg><img src=x onerror=alert(1)><script>alert(1)</script>{{7*7}}&amp;'


class Visit:
    def __init__(self, page, url):
        self.page, self.requests, self.errors = page, [], []
        page.on("request", lambda request: request.url.startswith("data:") or self.requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.response = page.goto(url)

    def overflow(self):
        """How far the page scrolls sideways."""
        return self.page.evaluate("document.documentElement.scrollWidth - innerWidth")

    def smallest_chart_text(self):
        """In pixels on the screen."""
        return self.page.evaluate(
            """Math.min(...[...document.querySelectorAll('svg text')]
                .filter(text => text.getBoundingClientRect().width)
                .map(text => parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a))"""
        )

    def crowded_chart_text(self):
        """Labels of plots that leave their drawing or touch one another."""
        return self.page.evaluate(
            """[...document.querySelectorAll('.drawing > svg')].flatMap(svg => {
                const frame = svg.getBoundingClientRect();
                const texts = [...svg.querySelectorAll('g text')].map(t => [t.textContent, t.getBoundingClientRect()]);
                const meet = (a, b) => a !== b && a.left < b.right && b.left < a.right
                    && a.top < b.bottom - 2 && b.top < a.bottom - 2;
                return texts.filter(([, box]) => box.left < frame.left - 1 || box.right > frame.right + 1
                    || texts.some(([, other]) => meet(box, other))).map(([text]) => text);
            })"""
        )

    def broken_figures(self):
        """Figures that wrap in the middle, and tables that hide a part of themselves."""
        return self.page.evaluate(
            r"""() => {
                const found = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
                for (let text; (text = texts.nextNode()); )
                    for (const figure of text.data.matchAll(/\d[\d,.]*\d/g)) {
                        const range = new Range(), holder = text.parentElement.closest('.cards > div, main');
                        range.setStart(text, figure.index), range.setEnd(text, figure.index + figure[0].length);
                        const [box, ...more] = range.getClientRects();
                        const sticksOut = box && box.right > holder.getBoundingClientRect().right;
                        if (figure[0].includes(',') && (more.length || sticksOut)) found.push(figure[0]);
                    }
                const frames = [...document.querySelectorAll('.scroll:not(:has(.heat))')];
                const clipped = frames.filter(each => each.scrollWidth > each.clientWidth + 1);
                return [...found, ...clipped.map(each => each.innerText)];
            }"""
        )

    def tables(self, section):
        """As `Reading` gives them."""
        return Reading(self.page.content()).tables[section]

    def follow(self, control):
        """Click a link or a button, and wait for the page that it leads to."""
        with self.page.expect_navigation(timeout=60_000) as navigation:
            control.click()
        self.response = navigation.value


def check_report(seen, url):
    """It asks for nothing, runs nothing, and fits a phone, a desktop and a sheet of paper."""
    policy = seen.response.headers["content-security-policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    assert seen.page.locator("script, img").count() == 0
    for width in (390, 1100):
        seen.page.set_viewport_size({"width": width, "height": 800})
        assert (seen.overflow(), seen.crowded_chart_text(), seen.broken_figures()) == (0, [], [])
        assert 11 <= seen.smallest_chart_text() < 20
    seen.page.emulate_media(media="print")
    seen.page.set_viewport_size({"width": 688, "height": 800})  # A4 within its margins
    assert (seen.overflow(), seen.broken_figures()) == (0, [])
    assert (seen.requests, seen.errors) == ([url], [])
