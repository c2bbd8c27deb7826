"""Opens a report in headless Chromium, and prints what it finds there as JSON.

Needs the packages in requirements.txt, and `chromium` on PATH or in the variable CHROMIUM.
"""

import argparse
import json
import os
import shutil
from dataclasses import asdict, dataclass, field
from pathlib import Path

from playwright.sync_api import Locator, Page, sync_playwright

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
BOXES = "all => all.map(own => [own.textContent.trim(), own.getBoundingClientRect().toJSON()])"
MARKS = 'circle, polygon, polyline:not([stroke="#808080"]):not([stroke="#ECEEF0"])'
# A line of text has this much empty room above and below its letters, in pixels.
LEADING = 2.0


@dataclass
class Findings:
    console: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)
    figures: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    scripts: int = 0
    text: str = ""


def overlap(a: dict[str, float], b: dict[str, float]) -> bool:
    across = min(a["right"], b["right"]) - max(a["left"], b["left"])
    down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
    return across > 0 and down > LEADING


def faults_of(figure: Locator) -> list[str]:
    """Labels that are clipped or that overlap, and a figure with nothing in it."""
    svg = figure.locator("svg")
    if svg.count() != 1 or svg.locator(MARKS).count() == 0:
        return ["it is empty"]
    [(_, frame)] = svg.evaluate_all(BOXES)
    labels = [label for label in svg.locator("text").evaluate_all(BOXES) if label[0]]
    found = []
    for k, (text, box) in enumerate(labels):
        starts_inside = all(box[side] >= frame[side] - 1 for side in ("left", "top"))
        if not starts_inside or any(box[side] > frame[side] + 1 for side in ("right", "bottom")):
            found.append(f"{text!r} is clipped")
        found += [f"{text!r} overlaps {other!r}" for other, place in labels[:k] if overlap(box, place)]
    return found


def inspect(page: Page, report: Path) -> Findings:
    found, address = Findings(), report.resolve().as_uri()
    page.on("console", lambda message: found.console.append(message.text))
    page.on("pageerror", lambda error: found.console.append(error.message))
    page.on("request", lambda request: found.requests.append(request.url))
    page.goto(address, wait_until="load")
    found.requests = [url for url in found.requests if url != address]
    for figure in page.locator("figure").all():
        name = (figure.get_attribute("id") or "").removeprefix("figure-")
        found.figures.append(name)
        found.faults += [f"{name}: {fault}" for fault in faults_of(figure)]
    if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
        found.faults.append("the page is wider than the window")
    if page.locator(".table").evaluate_all("all => all.some(own => own.scrollWidth > own.clientWidth)"):
        found.faults.append("a table is wider than the page")
    found.scripts, found.text = page.locator("script").count(), page.inner_text("body")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path)
    parser.add_argument("--screenshot", type=Path, help="save the whole page here, as PNG")
    arguments = parser.parse_args()
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if chromium is None:
        parser.error("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page(viewport={"width": 1000, "height": 900})
        page.set_default_timeout(120_000)
        print(json.dumps(asdict(inspect(page, arguments.report))))
        if arguments.screenshot:
            page.screenshot(path=arguments.screenshot, full_page=True)
        browser.close()


if __name__ == "__main__":
    main()
