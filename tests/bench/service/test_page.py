"""The page, in headless Chromium."""

import pytest

from tests.bench.service.lab import CHROMIUM, HTML_NAME, PATIENCE, Service, until

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
expect = playwright.expect
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")

# How far to the right the measured curve's colour reaches.
_REACH = """() => {
  const canvas = document.querySelector("#charts canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let reach = 0;
  for (let at = 0; at < data.length; at += 4)
    if (data[at] < 110 && data[at + 2] > 220) reach = Math.max(reach, (at / 4) % canvas.width);
  return reach;
}"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE)
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=CHROMIUM) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """It fails the test if a script throws, or if anything is fetched from elsewhere."""
    troubles = []
    with browser.new_context(viewport={"width": 1280, "height": 600}) as context:
        context.set_default_timeout(1000 * PATIENCE)
        context.on("weberror", lambda error: troubles.append(error.error))
        context.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or troubles.append(r.url))
        yield context.new_page()
    assert troubles == []


def test_a_run_is_started_seen_to_move_stopped_and_reported(embedded, page):
    page.goto(embedded.where["page"])
    expect(page.locator("#state")).to_have_text("idle")
    page.select_option("#experiment", "html")
    page.fill("[name='reference.amplitude']", "80")
    page.fill("[name=duration]", "100 s")
    page.fill("[name=tags]", "<i>tag</i>")
    page.click("#start")
    expect(page.locator("#scope-badges")).to_have_text("running")
    first = until(lambda: page.evaluate(_REACH))
    until(lambda: page.evaluate(_REACH) > first + 2)

    page.locator("footer").scroll_into_view_if_needed()
    assert page.evaluate("scrollY") > 0
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    page.click("#stop")
    expect(page.locator("#scope-badges")).to_have_text("aborted")
    for place in ("#scope-title", "#runs tr:first-child"):
        expect(page.locator(place)).to_contain_text(HTML_NAME)
    expect(page.locator("#runs tr:first-child")).to_contain_text("<i>tag</i>")
    assert page.locator("main img, main b, main i").count() == 0

    with page.expect_popup() as opened:
        page.locator("#scope-links").get_by_text("Report").click()
    expect(opened.value.locator("h1")).to_contain_text(HTML_NAME)
    expect(opened.value.locator("details pre").first).to_contain_text("amplitude = 80")
    assert "hacked" not in (page.title(), opened.value.title())


def test_runs_are_searched_and_overlaid_and_a_rejection_is_shown(embedded, page):
    ids = [embedded.post("step", set={"reference.amplitude": size, "tags": ["pair"]})["id"] for size in (30, 60)]
    first, second = (embedded.answer(each)["run"]["id"] for each in ids)
    embedded.answer(embedded.post("step")["id"])
    page.goto(embedded.where["page"])
    page.fill("#search", "pair")
    expect(page.locator("#runs tr")).to_have_count(2)
    page.get_by_label(f"Show run {first}", exact=True).check()
    expect(page.locator("#scope-title")).to_have_text(f"Run {first} · step")
    expect(page.locator("#metrics")).to_contain_text("Overshoot")
    page.get_by_label(f"Show run {second}", exact=True).check()
    expect(page.locator("#readouts small")).to_have_text(["Time", f"{first} · step", f"{second} · step"])
    ends = [embedded.http.get(f"/api/runs/{run}/traces").json()["output"]["values"][-1] for run in (first, second)]
    shown = [float(text) for text in page.locator("#readouts output").all_text_contents()[1:]]
    assert shown == pytest.approx(ends, rel=1e-4)

    page.select_option("#experiment", "step")
    page.fill("[name='reference.amplitude']", "1e6")
    page.click("#start")
    expect(page.locator("#answer")).to_contain_text("the voltage limit allows")


@pytest.mark.slow
def test_the_page_asks_for_the_token_and_says_when_the_service_has_gone(tmp_path, page):
    token = "a-token-that-is-long-enough"
    with Service(tmp_path, "--virtual", environment={"HILBENCH_TOKEN": token}) as service:
        assert service.http.get("/api/status").status_code == 401
        page.goto(service.where["page"])
        page.fill("#token", "wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#login-answer")).to_be_visible()
        page.fill("#token", token)
        page.keyboard.press("Enter")
        expect(page.locator("#state")).to_have_text("idle")
        page.select_option("#experiment", "step")
        page.click("#start")
        with page.expect_download() as download:
            page.locator("#scope-links").get_by_text("csv").click()
        assert download.value.path().read_text(encoding="utf-8").startswith("time,reference,input,output,predicted")
        docs = page.context.new_page()
        docs.goto(f"{service.where['page']}/docs")
        expect(docs.get_by_text("/api/abort")).to_be_visible()
    expect(page.locator("#state")).to_have_text("offline")
    page.click("#stop")
    expect(page.locator("#alert")).to_contain_text("STOP DID NOT REACH THE BENCH")
