"""Reads a report as a person would: its words, and its tables' figures."""

from html.parser import HTMLParser

from pytest import approx


class Reading(HTMLParser):
    """`tables` holds each section's tables, each as {row heading: {column: text}}; the opening's are under ""."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tables, self._words, self._rows = html, {}, [], []
        self._open = []
        self._section = self.tables.setdefault("", [])
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        if tag in ("h2", "th", "td", "small", "style"):
            self._open.append([])
        elif tag == "table":
            self._rows = []
        elif tag == "tr":
            self._rows.append([])

    def handle_data(self, data):
        if self._open:
            self._open[-1].append(data)
        if self.lasttag != "style":
            self._words.append(data)

    def handle_endtag(self, tag):
        if tag in ("h2", "th", "td", "small", "style"):
            text = "".join(self._open.pop()).strip()
            if tag == "h2":
                self._section = self.tables.setdefault(text, [])
            elif tag in ("th", "td"):
                self._rows[-1].append(text)
        elif tag == "table":
            columns, *rows = self._rows
            self._section.append({row[0]: dict(zip(columns, row, strict=True)) for row in rows})


def report(api, path, resource, **query):
    response = api.get(f"{path}/{resource['id']}/report", params=query)
    assert response.status_code == 200, response.text[:600]
    return Reading(response.text)


def shown(text):
    """Equal to every number that rounds to this text."""
    digits = text.replace(",", "").replace("−", "-").removesuffix("%")
    unit = 0.01 if text.endswith("%") else 1
    return approx(float(digits) * unit, rel=0, abs=0.5001 * unit * 10 ** -len(digits.partition(".")[2]))
