from lxml import html

from tests.support.world import Browser, url


def reader(accepted, username=None):
    """A browser that asks for those languages."""
    browser = Browser(username)
    browser.headers["Accept-Language"] = accepted
    return browser


def language_of(page):
    return html.fromstring(page.text).get("lang")


def switch(browser, page, language, **changes):
    """Presses a button of the page's switch, and gives the page that follows."""
    [form] = html.fromstring(page.text).xpath("//header//form[@action='/language/']")
    assert language in form.xpath(".//button[@name='language']/@value")
    return browser.post(url(form.action), data=dict(form.form_values(), language=language, **changes), timeout=60)
