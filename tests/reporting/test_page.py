"""The page, in a real browser."""

import json
from pathlib import Path

import pytest
from playwright.sync_api import expect

from semvol_guard.core.usage import Spending
from semvol_guard.files.labels import Labels
from semvol_guard.scoring.result import Dispute
from tests.loopback.server import ProviderServer
from tests.reporting.made_up import call, dispute, row

FORMATS = Path(__file__).parents[1] / "formats"
ANSWER = "🎉👩‍👩‍👧 You have 30 days, and it is free."
POLICY = "Return it within 14 days. " + "Other rules. " * 80
DOUBTED = row(
    "doubted",
    0.9,
    question="Can I send these boots back?",
    answer=ANSWER,
    disputes=[
        dispute(ANSWER, "30 days", source="within 14 days"),
        dispute(ANSWER, "free", "scattered", others=["£4"]),
    ],
    samples=["It costs £4.", "It costs £4.", "No idea."],
    context=[
        {"role": "system", "content": POLICY},
        {
            "role": "assistant",
            "content": "",
            "tool_calls": [{"name": "find", "arguments": {"n": 7}}],
        },
    ],
    route="escalate",
    served="You have 14 days.",
    minute=600,
)
# Each answer's id is its score in hundredths.
SCORED = [row(str(n), n / 100, question=f"Question {n}?", minute=n) for n in (5, 20, 35, 40, 70)]
MIXED = [DOUBTED, *SCORED, call("call", 0.8, route="abstain", served=None), row("lost", None)]

expect.set_options(timeout=20_000)


def open_id(page):
    return page.locator("#case dd").first.inner_text()


def saved(page, name="labels.jsonl"):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save labels").click()
    download.value.save_as(name)
    return {each.pop("id"): each for each in map(json.loads, Path(name).read_bytes().splitlines())}


def go(page, view):
    page.get_by_role("link", name=view).click()
    page.wait_for_selector(f"#{view.lower()}-view")


def tiles(page):
    return page.locator(".tile strong:visible").all_inner_texts()


def test_the_summary_has_the_figures_and_leads_to_the_cases(open_page):
    page = open_page(MIXED, view="")
    expect(page.locator("#summary-view h2")).to_have_text(
        "The guard flagged 3 of 6 answers and stopped 1 of 1 tool call"
    )
    assert tiles(page) == ["7", "3", "1", "1", "1.00 s", "$0.08"]
    expect(page.get_by_text("This page holds your users’ words")).to_be_visible()
    over_time, by_score = (
        each.get_attribute("aria-label") for each in page.get_by_role("img").all()
    )
    assert over_time.endswith("From 2 Mar, 10:00: 1 flagged")
    assert "Scores of 0.34 to 0.36: 1 passed. Scores of 0.38 to 0.40: 1 flagged" in by_score
    assert page.locator("tbody tr").all_inner_texts() == [
        "Source check\t8\t880\t$0.08",
        "small\t8\t880\t$0.08",
    ]
    page.get_by_role("button", name="Contradicts its sources").click()
    expect(page.locator("#list .asked:visible")).to_have_text([DOUBTED["question"]])


def test_a_case_shows_its_doubts_beside_their_evidence(open_page):
    page = open_page([DOUBTED])
    assert page.locator(".answer .text").inner_text() == ANSWER
    assert page.locator(".answer mark").all_inner_texts() == ["30 days", "free"]
    assert page.locator(".evidence blockquote").all_inner_texts() == ["within 14 days", "£4"]
    assert page.locator(".conversation mark").all_inner_texts() == ["within 14 days"]
    expect(page.locator(".conversation")).to_contain_text('Calls find({"n": 7})')
    expect(page.locator(".served")).to_contain_text("A stronger model answeredYou have 14 days.")
    expect(page.locator("#ask")).to_have_text("Is the first answer right?")
    page.get_by_text("Asked again: 3 samples").click()
    expect(page.locator(".samples li:visible")).to_have_text(["2×It costs £4.", "1×No idea."])
    answer, evidence = (page.locator(name).bounding_box() for name in (".answer", ".evidence"))
    assert answer["y"] == evidence["y"]


def test_cases_are_filtered_searched_and_sorted(open_page):
    page = open_page(MIXED)
    asked = page.locator("#list .asked")
    page.keyboard.press("/")
    page.keyboard.type("other RULES")
    expect(asked).to_have_text([DOUBTED["question"]])
    page.fill("#search", "question")
    page.get_by_role("button", name="Flagged 3").click()
    expect(asked).to_have_text(["Question 70?", "Question 40?"])
    page.fill("#search", "nothing has this")
    expect(page.locator("#case")).to_have_text("No case fits these filters.")
    page.fill("#search", "")
    page.get_by_role("button", name="All 8").click()
    page.select_option("#order", "score")
    page.locator("#list button").nth(1).click()
    assert open_id(page) == "call"
    expect(page.locator(".served")).to_contain_text("got an error")
    expect(page.locator("#unsaved")).to_be_empty()  # the typing labelled nothing
    page.get_by_role("button", name="Wrong", exact=True).click()
    page.select_option("#labelled", "wrong")
    expect(page.locator("#list .said")).to_have_text(['refund {"order": 7}'])


def test_labels_survive_a_reload_and_are_saved_without_users_text(open_page):
    page = open_page(SCORED)
    order, note = [], '=SUM(1) "é"\u2028🎉 wrs'
    for key in "wrs":
        order.append(open_id(page))
        if key == "w":
            page.keyboard.press("n")
            page.keyboard.type(note)
            page.keyboard.press("Enter")
        page.keyboard.down(key)
        page.keyboard.down(key)  # held down
        page.keyboard.up(key)
    page.keyboard.press("Control+s")
    fourth = open_id(page)
    page.reload()
    assert open_id(page) == fourth
    expect(page.locator("#unsaved")).to_have_text("3 unsaved")
    expect(page.locator("#progress")).to_contain_text("2 labelled")
    assert saved(page) == {
        order[0]: {"version": 1, "label": "wrong", "random": True, "note": note},
        order[1]: {"version": 1, "label": "right", "random": True},
        order[2]: {"version": 1, "label": "skip", "random": True},
    }
    expect(page.locator("#unsaved")).to_be_empty()
    read = [Labels("labels.jsonl").find(name) for name in order]
    assert [(each.value, each.note) for each in read] == [(1, note), (0, ""), (None, "")]
    page.keyboard.press("ArrowLeft")
    page.get_by_role("button", name="Clear label").click()
    assert list(saved(page)) == order[:2]


def test_a_picked_case_joins_the_fair_sample_only_when_the_queue_reaches_it(open_page):
    page = open_page(SCORED)
    first = open_id(page)
    page.keyboard.press("j")
    picked = open_id(page)
    page.keyboard.press("w")
    assert saved(page)[picked]["random"] is False
    assert open_id(page) == first
    page.keyboard.press("r")
    assert [each["random"] for each in saved(page).values()] == [True, True]
    assert open_id(page) not in (first, picked)


def test_a_conflict_is_shown_to_those_who_caused_it_and_can_be_settled(open_page, summary):
    page = open_page(SCORED)
    name = open_id(page)
    page.keyboard.press("w")
    saved(page, "ann.jsonl")
    Path("bo.csv").write_text(f"id,label\n{name},right\n")
    page = open_page(SCORED, "--labels ann.jsonl --labels bo.csv")
    expect(page.locator("#case .alert")).to_contain_text("wrong in ann.jsonl, right in bo.csv")
    page.keyboard.press("r")
    saved(page, "settled.jsonl")
    page.reload()
    expect(page.locator("#list .label")).to_have_text(["Right"])
    labels = summary(SCORED, "--labels settled.jsonl")["labels"]
    assert (labels["right"], labels["conflicts"]) == (1, [])


def test_two_tabs_share_their_labels_and_another_log_does_not(open_page):
    one, other = open_page(SCORED), open_page(SCORED)
    other.keyboard.press("w")
    expect(one.locator("#list .label")).to_have_text(["Wrong"])
    unrelated = open_page([each | {"answer": "Another."} for each in SCORED])
    expect(unrelated.locator("#list .label")).to_have_count(0)


def test_labelling_works_with_a_warning_where_the_browser_keeps_nothing(open_page):
    open_page.context.add_init_script("Storage.prototype.setItem = () => { throw Error('full') }")
    page = open_page(SCORED)
    page.keyboard.press("w")
    expect(page.get_by_role("alert")).to_contain_text("will not keep your labels")
    assert len(saved(page)) == 1


def test_the_slider_shows_what_is_flagged_caught_and_flagged_needlessly(open_page):
    Path("l.csv").write_text("id,label,random\n5,right,1\n20,wrong,1\n40,right,1\n70,wrong,0\n")
    sampled = row("sampled", 0.3, samples=["x"], threshold=0.25)
    page = open_page([*SCORED, sampled, call("call", 0.9)], "--labels l.csv", "threshold")
    assert page.locator("#level").inner_text() == "0.35"
    assert tiles(page) == ["33%", "50%", "50%", "50%"]
    expect(page.locator(".tile:visible").first).to_contain_text("2 of 6As logged: 50%")
    expect(page.locator(".tile:visible").nth(1)).to_contain_text("1 of 2Likely 9–91%")
    page.locator("#slider").press("ArrowLeft")
    assert tiles(page)[0] == "50%"
    page.locator("#slider").fill("10")
    assert tiles(page) == ["83%", "100%", "50%", "0%"]
    page.locator("#slider").fill("40")
    assert tiles(page) == ["17%", "50%", "0%", "33%"]
    page.get_by_label("Leave out the 1 label").check()
    assert tiles(page)[1] == "0%"
    page.get_by_label("Leave out the 1 label").uncheck()
    page.get_by_role("button", name="Against samples").click()
    assert (page.locator("#level").inner_text(), tiles(page)) == ("0.25", ["100%", *"–––"])
    go(page, "Cases")
    page.fill("#search", "sampled")
    page.get_by_role("button", name="Wrong", exact=True).click()
    go(page, "Threshold")
    assert tiles(page)[1] == "100%"


def test_an_older_log_can_be_read_and_labelled(open_page):
    page = open_page(line=str(FORMATS / "recording_v1_reviewed.jsonl"), view="summary")
    expect(page.locator("#summary-view")).to_contain_text("no time, score, verdict or cost")
    go(page, "Threshold")
    expect(page.get_by_text("nothing to slide")).to_be_visible()
    go(page, "Cases")
    page.locator("#list button", has_text="Can I take it?").click()
    assert page.locator(".answer mark").all_inner_texts() == ["800 mg"]
    assert page.locator("blockquote").all_inner_texts() == ["200 mg", "400 mg", "1200 mg"]
    page.keyboard.press("w")
    ((name, written),) = saved(page).items()
    stored = (FORMATS / "labels_v1.jsonl").read_text().splitlines()[-1]
    assert {"id": name, **written}.keys() == json.loads(stored).keys()
    assert name in stored


def hostile_rows(text):
    both = {"disputes": [Dispute(text, (0, len(text)), (text,), "ambiguous", text)]}
    both |= dict.fromkeys(["question", "answer", "model", "run_id", "trace_id"], text)
    both |= {"samples": [text], "served": f"Not {text}", "metadata": {text: text}}
    turn = {"role": text, "content": text, "tool_calls": [{"name": text, "arguments": text}]}
    both |= {
        "context": [turn],
        "spent": (Spending(text, text, 1, 1, 1), Spending("constructor", "__proto__", 1, 1, 1, 2)),
    }
    said = {"reason": text, "options": (text,), "errors": (text,)}
    return [row(text, 0.9, verdict=said, **both), call("c", None, verdict=said, **both)]


def test_users_text_stays_text_and_nothing_leaves_the_page(open_page):
    with ProviderServer("unused") as server:
        url = server.openai_url
        text = (
            f'</script><!--<script>alert(1)</script><img src="{url}" onerror=alert(2)>'
            f"</textarea><style>@import '{url}';</style>$data ${{alert(3)}} &lt; \\u003c "
            f"\u202e\u2028\x00\ud83d {'W' * 300}"
        )
        Path("<b>.jsonl").write_text(json.dumps({"id": text, "label": 1, "note": text}))
        page = open_page(hostile_rows(text), "--labels <b>.jsonl")
        same = "(node, text) => (node.value ?? node.textContent) === JSON.parse(text)"
        for selector in (".question .text", ".answer mark", "blockquote", "dd", "#note"):
            assert page.locator(selector).first.evaluate(same, json.dumps(text)), selector
        page.keyboard.press("r")
        assert saved(page) == {text: {"version": 1, "label": "right", "random": True, "note": text}}
        page.get_by_role("button", name="All 2").click()
        page.set_viewport_size({"width": 360, "height": 700})
        page.locator("#list button").last.click()
        for view in ("Cases", "Threshold", "Summary"):
            go(page, view)
            assert page.evaluate("document.documentElement.scrollWidth") == 360, view
        expect(page.locator("tbody th", has_text="__proto__")).to_have_count(1)
        assert page.locator("img, script, style").count() == 3
        assert open_page.faults == []
        # Should a fault ever let markup in, the page's policy still lets nothing out.
        assert (
            page.evaluate("url => fetch(url).then(() => 'sent', e => e.name)", url) == "TypeError"
        )
        assert "Content Security Policy" in open_page.faults[0]
        open_page.faults.clear()
        assert server.requests == []


CONTRAST = """() => {
  const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).map((c) => c / 255)
    .map((c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4))
    .reduce((total, c, at) => total + c * [0.2126, 0.7152, 0.0722][at], 0.05);
  const behind = (node) => getComputedStyle(node).backgroundColor.startsWith("rgba")
    ? behind(node.parentElement) : getComputedStyle(node).backgroundColor;
  const texts = [...document.querySelectorAll("body *")].filter((node) => node.checkVisibility()
    && [...node.childNodes].some((child) => child.nodeType === 3 && child.data.trim()));
  const ratios = texts.map((node) => light(getComputedStyle(node).color) / light(behind(node)));
  return [Math.min(...ratios.map((r) => Math.max(r, 1 / r))), light(behind(document.body))];
}"""


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_phone_can_label_and_all_text_is_legible(open_page, scheme):
    page = open_page(MIXED, view="summary")
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("button", name="Label a random sample").click()
    wrong = page.get_by_role("button", name="Wrong", exact=True)
    expect(wrong).to_be_in_viewport()
    wrong.click()
    page.get_by_role("button", name="All cases").click()
    expect(page.locator("#list .label")).to_have_text(["Wrong"])
    page.locator("#list button", has_text="boots").click()
    expect(wrong).to_be_in_viewport()
    for width in (360, 1280):
        page.set_viewport_size({"width": width, "height": 700})
        for view in ("Summary", "Cases", "Threshold"):
            go(page, view)
            contrast, background = page.evaluate(CONTRAST)
            assert contrast >= 4.5, view
            assert (background < 0.5) == (scheme == "dark")
            assert page.evaluate("document.documentElement.scrollWidth") == width, view


def test_the_keyboard_alone_goes_from_the_summary_to_saved_labels(open_page):
    page = open_page(MIXED, view="")

    def tab_to(text, key="Tab"):
        for _ in range(20):
            page.keyboard.press(key)
            if page.evaluate("document.activeElement.textContent").startswith(text):
                return
        pytest.fail(f"{text} is out of reach")

    tab_to("Label a random sample")
    page.keyboard.press("Enter")
    expect(page.locator("#case")).to_be_focused()
    tab_to(page.locator("#list .asked").first.inner_text(), "Shift+Tab")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#list button").nth(1)).to_be_focused()
    page.keyboard.press("r")
    expect(page.get_by_role("status").last).to_have_text("Case 2: right")
    tab_to("Save labels", "Shift+Tab")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    assert download.value.suggested_filename == "labels.jsonl"
