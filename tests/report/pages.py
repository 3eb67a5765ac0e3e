"""Reading and working the report page in a browser."""

PHONE, DESKTOP = 340, 1280


def column(page, name):
    return page.locator(f"#board tbody .{name}").all_text_contents()


def numbers(texts):
    return [float(text.replace("−", "-").replace(",", "")) for text in texts]


def figure(page, name):
    return float(page.get_attribute(f"#{name}", "value"))


def pick(page, fit, a, b):
    position = list(fit.table()["subject"]).index
    for side, name in (("first", a), ("second", b)):
        if page.is_visible(f"#{side}-filter"):
            page.fill(f"#{side}-filter", name)
        else:
            page.select_option(f"#{side}", value=str(position(name)))


def assert_fits_the_screen(page):
    page.evaluate("document.querySelectorAll('details').forEach((one) => (one.open = true))")
    for width in (PHONE, 760, DESKTOP):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
