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


def test_the_table_and_every_plot_come_back_as_they_were(window, diseased):
    open_report(window, diseased)
    first = view(window)
    choose(window, "#phenome-exposure", "tg")
    choose(window, "#disease-exposure", "hdl")
    choose(window, "#disease-category", "Circulatory")
    zoom(window, "comparison-plot")
    pointing_at(window, "#qq-plot .legendtoggle").click().perform()
    until(window, lambda: "qq-plot-hide" in window.current_url)
    choose(window, "#filter-result", "Tested")
    find(window, "#search").send_keys("e")
    for order in ("ascending", "descending"):
        window.find_element("xpath", "//table[@id='pairs']//th[.='Ordinary p']").click()
        until(window, lambda order=order: order in view(window)["order"])
    find(window, ".dt-paging .next").click()
    chosen = view(window)
    assert "Showing 16 to" in find(window, ".dt-info").text
    assert all(chosen[part] != first[part] for part in first)

    for go_back in (by_link, by_back):
        find(window, "#pairs tbody a").click()
        on_a_pairs_page(window)
        go_back(window)
        assert view(window) == chosen, go_back.__name__
    window.refresh()
    assert view(window) == chosen
    shared = window.current_url
    window.get("data:,")
    window.get(shared)
    assert view(window) == chosen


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
def test_after_a_point_is_opened_its_plot_is_shown_and_saved(window, diseased, downloads, name, file):
    open_report(window, diseased)
    choose(window, f"#{name}-exposure", "tg")
    top = f"return byId('{name}-plot').getBoundingClientRect().top"
    for go_back in (by_link, by_back):
        pointing_at(window, f"#{name}-plot .trace:last-child .point").pause(0.3).click().perform()
        on_a_pairs_page(window)
        go_back(window)
        assert texts(window, f"#{name}-plot .gtitle") == ["tg"]
        assert texts(window, f"#{name}-exposure :checked")[0].startswith("tg")
        until(window, lambda: 0 <= window.execute_script(top) < 900)
    find(window, f"#{name}-plot + .save").click()
    assert "tg" in ElementTree.parse(downloaded(window, downloads, file)).getroot().itertext()


def test_back_over_a_link_to_a_section_leaves_the_address_true(window, diseased):
    open_report(window, diseased)
    window.find_element("link text", "All pairs").click()
    choose(window, "#filter-exposure", "hdl")
    window.back()
    until(window, lambda: "#" not in window.current_url)
    window.refresh()
    assert set(column(window, "Exposure")) == {"hdl"}


def test_an_address_from_another_scan_is_said_not_to_fit(window, diseased):
    open_report(window, diseased, query="?disease-exposure=<b>gone&sort=no&rows=7&page=99&qq-plot-zoom=1_x")
    assert texts(window, "#diseases .alert") == [
        "The address asks for “<b>gone”, which is not a choice in this scan."
    ]
    assert f"to {len(diseased.pairs)} of" in find(window, ".dt-info").text
    choose(window, "#disease-exposure", "hdl")
    assert not texts(window, "#diseases .alert")


def test_the_menus_work_where_the_address_cannot_be_changed(window, diseased):
    open_report(window, diseased)
    window.execute_script("history.replaceState = () => { throw new DOMException('', 'SecurityError') }")
    choose(window, "#disease-exposure", "hdl")
    assert texts(window, "#disease-plot .gtitle") == ["hdl"]


def test_a_double_click_shows_the_whole_of_the_chosen_exposure(window, diseased):
    def strongest_is_in_view():
        highest = window.execute_script(
            "return Math.max(...byId('phenome-plot').data.flatMap((one) => one.y))"
        )
        return highest < y_range(window, "phenome-plot")[1]

    open_report(window, diseased, query="?phenome-exposure=crp")
    first = y_range(window, "phenome-plot")
    zoom(window, "phenome-plot")
    choose(window, "#phenome-exposure", "LDL")
    whole = y_range(window, "phenome-plot")
    assert whole[1] > 1.2 * first[1] and strongest_is_in_view()
    zoom(window, "phenome-plot")
    pointing_at(window, "#phenome-plot .nsewdrag").move_by_offset(0, -100).pause(0.4).double_click().perform()
    until(window, lambda: y_range(window, "phenome-plot") == whole)
    assert strongest_is_in_view() and "zoom" not in window.current_url
