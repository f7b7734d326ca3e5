// The second view: the list of cases, its filters, and labelling.

const LABELS = { right: "Right", wrong: "Wrong", skip: "Skipped", conflict: "Conflict" };
const GOAL = 100;
const groups = [
  ["queue", "Random queue", queue],
  ["all", "All", report.cases],
  ...["flagged", "stopped", "unscored", "passed"].map((name) => [
    name,
    word("endings", name),
    report.cases.filter((item) => item.ending === name),
  ]),
].filter(([, , items]) => items.length);
const view = { group: groups[0][0], items: [], at: 0 };
const searchable = new Map();

const current = () => view.items[view.at];
const rowAt = (at) => byId("list").children[at]?.firstChild;
const groupItems = () => groups.find(([name]) => name === view.group)[2];

function stateOf(item) {
  const { label, conflict } = labelOf(item.id);
  return label ?? (conflict ? "conflict" : "none");
}

function textOf(item) {
  if (!searchable.has(item)) {
    const texts = [
      item.id,
      item.question,
      item.answer,
      item.served,
      ...Object.values(item.details),
    ];
    texts.push(
      ...item.turns.map((turn) => report.texts[turn.text]),
      ...item.samples.map((each) => each.text),
    );
    searchable.set(item, texts.join("\n").toLowerCase());
  }
  return `${searchable.get(item)}\n${labelOf(item.id).note.toLowerCase()}`;
}

function filtered() {
  if (view.group === "queue") return queue;
  const [cause, label, order] = ["cause", "labelled", "order"].map((id) => byId(id).value);
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const rank = (item) => item[order] ?? -Number.MAX_VALUE;
  return groupItems()
    .filter((item) => !cause || item.cause === cause)
    .filter(
      (item) => !label || (label === "note" ? labelOf(item.id).note : stateOf(item) === label),
    )
    .filter((item) => words.every((each) => textOf(item).includes(each)))
    .sort((a, b) => rank(b) - rank(a));
}

function rowContent(item) {
  const state = stateOf(item);
  return [
    h("span.asked", { dir: "auto" }, (item.question || item.id).slice(0, 200)),
    h("span.said", { dir: "auto" }, item.answer.slice(0, 200)),
    h(
      "span.facts",
      badge(item.ending),
      item.time && when(item.time),
      state !== "none" && h(`span.label.${state}`, LABELS[state]),
    ),
  ];
}

function drawList() {
  view.items = filtered();
  const open = (at) => {
    select(at);
    setReading(true);
  };
  const row = (item, at) =>
    h(
      "li",
      h("button", { type: "button", tabindex: -1, onclick: () => open(at) }, rowContent(item)),
    );
  fill(byId("list"), view.items.map(row));
  const beyond =
    cases.size < summary.requests &&
    ` This page holds ${number(cases.size)} of the log’s ${number(summary.requests)} requests.`;
  fill(byId("shown"), `${counted(view.items.length, "case")}.`, beyond);
  select(view.group === "queue" ? Math.min(queueFront(), queue.length - 1) : 0);
}

function select(at) {
  const focused = byId("list").contains(document.activeElement);
  rowAt(view.at)?.removeAttribute("aria-current");
  rowAt(view.at)?.setAttribute("tabindex", -1);
  view.at = at;
  rowAt(at)?.setAttribute("aria-current", true);
  rowAt(at)?.setAttribute("tabindex", 0);
  rowAt(at)?.scrollIntoView({ block: "nearest" });
  if (focused) rowAt(at)?.focus();
  const item = current();
  fill(byId("case"), item ? caseView(item) : h("p.empty", "No case fits these filters."));
  byId("case").scrollTop = 0;
  if (byId("cases-view").classList.contains("reading")) scrollTo(0, 0);
  byId("note").value = item ? labelOf(item.id).note : "";
  drawControls();
}

function drawControls() {
  const item = current();
  byId("judge").hidden = !item;
  byId("previous").disabled = view.at < 1;
  byId("next").disabled = view.at >= view.items.length - 1;
  fill(byId("place"), item && `${number(view.at + 1)} of ${number(view.items.length)}`);
  drawProgress();
  if (!item) return;
  const { label } = labelOf(item.id);
  fill(byId("ask"), `Is the ${subjectOf(item)} right?`);
  for (const button of byId("judge").querySelectorAll("[data-label]")) {
    button.setAttribute("aria-pressed", button.dataset.label === label);
  }
  byId("clear").disabled = !label;
  fill(rowAt(view.at), rowContent(item));
}

function drawProgress() {
  const done = queue.slice(0, queueFront()).filter((item) => stateOf(item) !== "skip").length;
  const goal = Math.min(GOAL, queue.length);
  let advice = `Work from the top, so that the sample stays fair. Aim for ${goal}.`;
  if (done >= goal) advice = `Enough to calibrate with. Each check is surer with ${GOAL} of its own.`;
  if (queueFront() === queue.length) advice = "The queue is done. Save your labels.";
  fill(
    byId("progress"),
    h("p", h("b", `${number(done)} labelled. `), advice),
    h("span.track", h("i", { style: { width: share(Math.min(done / goal, 1)) } })),
  );
}

function step(by) {
  if (view.items[view.at + by]) select(view.at + by);
}

function judge(label) {
  if (!current()) return;
  setLabel(current(), { label });
  announce(`Case ${number(view.at + 1)}: ${LABELS[label].toLowerCase()}`);
  const next = view.group === "queue" && queueFront() < queue.length ? queueFront() : view.at + 1;
  select(Math.min(next, view.items.length - 1));
}

/** A narrow screen shows either the list or the case. */
function setReading(reading) {
  byId("cases-view").classList.toggle("reading", reading);
  if (reading) scrollTo(0, 0);
  else rowAt(view.at)?.scrollIntoView({ block: "nearest" });
  if (!document.activeElement.offsetParent)
    (reading ? byId("case") : rowAt(view.at))?.focus({ preventScroll: true });
}

function chooseGroup(name, cause = "") {
  view.group = groups.some(([each]) => each === name) ? name : "all";
  press(
    byId("groups"),
    groups.findIndex(([each]) => each === view.group),
  );
  byId("cases-view").classList.toggle("queue", view.group === "queue");
  const causes = [...new Set(groupItems().map((item) => item.cause))].filter(Boolean);
  fill(
    byId("cause"),
    h("option", { value: "" }, "Any reason"),
    causes.map((value) => h("option", { value }, causeWord(value, view.group === "stopped"))),
  );
  byId("cause").value = cause;
  if (view.group === "queue") byId("search").value = "";
  drawList();
}

/** Goes to the cases from another view, with no filter left over. */
function showCases(name, cause) {
  byId("search").value = byId("labelled").value = "";
  chooseGroup(name, cause);
  byId("cases-view").classList.toggle("reading", name === "queue");
  location.hash = "cases";
}

const KEYS = {
  r: () => judge("right"),
  w: () => judge("wrong"),
  s: () => judge("skip"),
  n: () => byId("note").focus(),
  j: () => step(1),
  k: () => step(-1),
  arrowright: () => step(1),
  arrowleft: () => step(-1),
  "/": () => {
    setReading(false);
    byId("search").focus();
  },
};

function onKey(event) {
  if (
    byId("cases-view").hidden ||
    event.ctrlKey ||
    event.metaKey ||
    event.altKey ||
    event.isComposing
  )
    return;
  let act;
  if (event.target.matches("input, textarea, select")) {
    const leaves = event.key === "Escape" || (event.key === "Enter" && !event.shiftKey);
    act =
      leaves &&
      !event.target.matches("select") &&
      (() => byId("case").focus({ preventScroll: true }));
  } else {
    // On a keyboard of another script, a key goes by its place.
    let key = (
      /^[ -~]+$/.test(event.key) ? event.key : event.code.replace("Key", "")
    ).toLowerCase();
    if (byId("list").contains(event.target)) key = { arrowdown: "j", arrowup: "k" }[key] ?? key;
    // A key that is held down must not label case after case.
    act = !(event.repeat && "rws".includes(key)) && KEYS[key];
  }
  if (act) {
    event.preventDefault();
    act();
  }
}

function setUpReview() {
  fill(
    byId("groups"),
    groups.map(([name, title, items]) => chip(title, items.length, false, () => chooseGroup(name))),
  );
  byId("search").oninput = () => (view.group === "queue" ? chooseGroup("all") : drawList());
  for (const id of ["cause", "labelled", "order"]) byId(id).onchange = drawList;
  for (const button of byId("judge").querySelectorAll("[data-label]")) {
    button.onclick = () => judge(button.dataset.label);
  }
  byId("clear").onclick = () => setLabel(current(), { label: null });
  byId("note").oninput = () => setLabel(current(), { note: byId("note").value });
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("to-list").onclick = () => setReading(false);
  document.addEventListener("keydown", onKey);
  document.addEventListener("labels", drawControls);
  chooseGroup(view.group);
}
