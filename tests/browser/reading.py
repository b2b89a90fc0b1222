"""Read a page, and act on it, as its reader does."""

from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import Select, WebDriverWait

from screenmr.report.site import page_name


def find(browser, selector):
    return browser.find_element("css selector", selector)


def until(browser, condition):
    return WebDriverWait(browser, 10, poll_frequency=0.05).until(lambda _: condition())


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def column(browser, title):
    position = texts(browser, "#pairs thead th").index(title) + 1
    return texts(browser, f"#pairs tbody td:nth-child({position})")


def drawn(browser):
    script = (
        "return [...document.querySelectorAll('.plot')].filter(e => e.querySelector('.point')).map(e => e.id)"
    )
    return set(browser.execute_script(script))


def downloaded(browser, folder, pattern):
    return until(browser, lambda: next((path for path in folder.glob(pattern) if path.stat().st_size), None))


def open_report(browser, built, *pair, query=""):
    """Open the scan's page, or that of an exposure and an outcome."""
    site = built.out / "report"
    browser.get((site / "pairs" / page_name(*pair) if pair else site / "index.html").as_uri() + query)


def choose(browser, menu, start):
    """Choose the entry whose text starts so."""
    index = next(i for i, text in enumerate(texts(browser, f"{menu} option")) if text.startswith(start))
    Select(find(browser, menu)).select_by_index(index)


def pointing_at(browser, selector):
    """Return a chain of actions that starts with the mouse on the middle of an element."""
    target = find(browser, selector)
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", target)
    return ActionChains(browser, duration=50).move_to_element(target)
