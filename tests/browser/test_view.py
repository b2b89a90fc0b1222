"""What the reader has chosen to see survives Back, a reload, a page's own link, and being shared."""

from xml.etree import ElementTree

import pytest

from tests.browser.reading import choose, column, downloaded, find, open_report, pointing_at, texts, until

pytestmark = pytest.mark.browser


def by_link(browser):
    browser.find_element("link text", "← The whole scan").click()


def by_back(browser):
    browser.back()


def view(browser):
    """Return the controls, the table, and each plot's words, points and axes."""
    return browser.execute_script(
        """const all = (selector, read) => [...document.querySelectorAll(selector)].map(read);
        const rounded = (value) => value.toFixed(3);
        return {
          controls: all("input, select", (one) => one.value),
          table: all("#pairs td, .dt-info, .dt-paging .current", (one) => one.textContent),
          order: all("#pairs th", (one) => one.ariaSort),
          words: all(".plot text", (one) => one.textContent),
          points: all(".plot", (one) => one.data.map((trace) => [trace.visible !== "legendonly", trace.x])),
          axes: all(".plot", ({ layout }) => [...layout.xaxis.range, ...layout.yaxis.range].map(rounded)),
        }"""
    )


def y_range(browser, plot):
    return browser.execute_script("return byId(arguments[0]).layout.yaxis.range", plot)


def zoom(browser, plot):
    whole = y_range(browser, plot)
    pointing_at(browser, f"#{plot} .nsewdrag").click_and_hold().move_by_offset(120, 60).release().perform()
    until(browser, lambda: y_range(browser, plot) != whole and f"{plot}-zoom" in browser.current_url)


def on_a_pairs_page(browser):
    until(browser, lambda: texts(browser, "#forest-plot .point"))


def test_the_table_and_every_plot_come_back_as_they_were(browser, diseased):
    open_report(browser, diseased)
    first = view(browser)
    choose(browser, "#phenome-exposure", "tg")
    choose(browser, "#disease-exposure", "hdl")
    choose(browser, "#disease-category", "Circulatory")
    zoom(browser, "comparison-plot")
    pointing_at(browser, "#qq-plot .legendtoggle").click().perform()
    until(browser, lambda: "qq-plot-hide" in browser.current_url)
    choose(browser, "#filter-result", "Tested")
    find(browser, "#search").send_keys("e")
    for order in ("ascending", "descending"):
        browser.find_element("xpath", "//table[@id='pairs']//th[.='Ordinary p']").click()
        until(browser, lambda order=order: order in view(browser)["order"])
    find(browser, ".dt-paging .next").click()
    chosen = view(browser)
    assert "Showing 16 to" in find(browser, ".dt-info").text
    assert all(chosen[part] != first[part] for part in first)

    for go_back in (by_link, by_back):
        find(browser, "#pairs tbody a").click()
        on_a_pairs_page(browser)
        go_back(browser)
        assert view(browser) == chosen, go_back.__name__
    browser.refresh()
    assert view(browser) == chosen
    shared = browser.current_url
    browser.get("data:,")
    browser.get(shared)
    assert view(browser) == chosen


def test_the_tables_menus_and_length_survive_a_reload(browser):
    """Its traits' names and categories hold characters that mean something in an address."""
    choose(browser, "#filter-exposure", "</script>")
    choose(browser, "#filter-category", "Other")
    choose(browser, ".dt-length select", "50")
    find(browser, "#search").send_keys("&amp; é")
    chosen = view(browser)
    assert len(column(browser, "Outcome")) == 1
    browser.refresh()
    assert view(browser) == chosen


@pytest.mark.parametrize(("name", "file"), [("disease", "tg-diseases.svg"), ("phenome", "tg-phenome.svg")])
def test_after_a_point_is_opened_its_plot_is_shown_and_saved(browser, diseased, downloads, name, file):
    open_report(browser, diseased)
    choose(browser, f"#{name}-exposure", "tg")
    top = f"return byId('{name}-plot').getBoundingClientRect().top"
    for go_back in (by_link, by_back):
        pointing_at(browser, f"#{name}-plot .trace:last-child .point").pause(0.3).click().perform()
        on_a_pairs_page(browser)
        go_back(browser)
        assert texts(browser, f"#{name}-plot .gtitle") == ["tg"]
        assert texts(browser, f"#{name}-exposure :checked")[0].startswith("tg")
        until(browser, lambda: 0 <= browser.execute_script(top) < 900)
    find(browser, f"#{name}-plot + .save").click()
    assert "tg" in ElementTree.parse(downloaded(browser, downloads, file)).getroot().itertext()


def test_back_over_a_link_to_a_section_leaves_the_address_true(browser, diseased):
    open_report(browser, diseased)
    browser.find_element("link text", "All pairs").click()
    choose(browser, "#filter-exposure", "hdl")
    browser.back()
    until(browser, lambda: "#" not in browser.current_url)
    browser.refresh()
    assert set(column(browser, "Exposure")) == {"hdl"}


def test_an_address_from_another_scan_is_said_not_to_fit(browser, diseased):
    open_report(browser, diseased, query="?disease-exposure=<b>gone&sort=no&rows=7&page=99&qq-plot-zoom=1_x")
    assert texts(browser, "#diseases .alert") == [
        "The address asks for “<b>gone”, which is not a choice in this scan."
    ]
    assert f"to {len(diseased.pairs)} of" in find(browser, ".dt-info").text
    choose(browser, "#disease-exposure", "hdl")
    assert not texts(browser, "#diseases .alert")


def test_the_menus_work_where_the_address_cannot_be_changed(browser, diseased):
    open_report(browser, diseased)
    browser.execute_script("history.replaceState = () => { throw new DOMException('', 'SecurityError') }")
    choose(browser, "#disease-exposure", "hdl")
    assert texts(browser, "#disease-plot .gtitle") == ["hdl"]


def test_a_double_click_shows_the_whole_of_the_chosen_exposure(browser, diseased):
    def strongest_is_in_view():
        highest = browser.execute_script(
            "return Math.max(...byId('phenome-plot').data.flatMap((one) => one.y))"
        )
        return highest < y_range(browser, "phenome-plot")[1]

    open_report(browser, diseased, query="?phenome-exposure=crp")
    first = y_range(browser, "phenome-plot")
    zoom(browser, "phenome-plot")
    choose(browser, "#phenome-exposure", "LDL")
    whole = y_range(browser, "phenome-plot")
    assert whole[1] > 1.2 * first[1] and strongest_is_in_view()
    zoom(browser, "phenome-plot")
    pointing_at(browser, "#phenome-plot .nsewdrag").move_by_offset(0, -100).pause(
        0.4
    ).double_click().perform()
    until(browser, lambda: y_range(browser, "phenome-plot") == whole)
    assert strongest_is_in_view() and "zoom" not in browser.current_url
