// The first view: what happened to all the requests, why, and what it cost.

const summary = report.summary;
const judged = summary.requests - summary.no_verdict;
const watchedOnly = judged > 0 && summary.shadow === judged;

const card = (title, ...body) => h("section.card", h("h3", title), body);
const compact = (value) =>
  value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

function headline() {
  if (!judged) return `${counted(summary.requests, "request")} to read and label`;
  const { answers, tool_calls: calls } = summary.checked;
  const did = [
    answers && `flagged ${number(summary.flagged)} of ${counted(answers, "answer")}`,
    calls && `stopped ${number(summary.stopped)} of ${counted(calls, "tool call")}`,
  ].filter(Boolean);
  if (!did.length) return "The guard scored none of these requests";
  return `The guard ${watchedOnly ? "would have " : ""}${did.join(" and ")}`;
}

function period() {
  const times = [summary.first, summary.last].map((time) => Date.parse(time) / 1000);
  const [first, last] = times.map((time) => when(time, { ...DAY, year: "numeric", ...CLOCK }));
  const span = first === last ? `on ${first}` : `from ${first} to ${last}`;
  return `${counted(summary.requests, "request")}, ${span} UTC. `;
}

function figures() {
  const { checked, seconds, added } = summary;
  const of = (part, whole, noun) =>
    whole ? `${percent(part, whole)} of ${noun}` : `no ${noun} were checked`;
  const all = checked.answers + checked.tool_calls;
  const tokens = `${added.estimated ? "about " : ""}${compact(added.input_tokens + added.output_tokens)} tokens`;
  const timed = seconds.median !== null;
  return h(
    "div.tiles",
    tile("Checked", number(all), of(all, summary.requests, "requests")),
    tile(
      "Flagged",
      number(summary.flagged),
      of(summary.flagged, checked.answers, "answers"),
      "flagged",
    ),
    tile(
      "Stopped",
      number(summary.stopped),
      of(summary.stopped, checked.tool_calls, "tool calls"),
      "stopped",
    ),
    tile(
      "Unscored",
      number(summary.unscored),
      of(summary.unscored, summary.requests, "requests"),
      "unscored",
    ),
    tile(
      watchedOnly ? "Time for a check" : "Time added",
      timed ? `${seconds.median.toFixed(2)} s` : "–",
      timed && `median; 95% in ${seconds.p95.toFixed(2)} s`,
    ),
    tile("Cost added", report.costs.total, tokens),
  );
}

function plots() {
  const kinds = Object.values(report.scores?.kinds ?? {});
  const logged = (kind) => kind.thresholds[0]?.[0] ?? Infinity;
  const thresholds = [...new Set(kinds.map(logged))].filter(Number.isFinite).sort((a, b) => a - b);
  const text = `Threshold ${thresholds.map(decimal).join(", ")}`;
  const lines = thresholds.map((value, at) => [
    placeOf(value),
    at === thresholds.length - 1 && text,
  ]);
  return h(
    "div.pair",
    report.timeline && card("Requests over time", timePlot()),
    kinds.length &&
      card(
        "Answers by score: higher means more doubt",
        scorePlot(kinds, (kind) => stepOf(logged(kind)), lines),
      ),
  );
}

/** Rows with a bar each. With `open`, a row leads to its cases. */
function ranking(counts, group, ending, open) {
  const rows = Object.entries(counts).map(([key, count]) => {
    const parts = [
      h("span", word(group, key)),
      h("b", number(count)),
      h("i", { style: { width: share(count / summary[ending]) } }),
    ];
    const leads = open && report.cases.some((item) => item.ending === ending && item.cause === key);
    return leads
      ? h("button.rank", { type: "button", onclick: () => open(ending, key) }, parts)
      : h("div.rank", parts);
  });
  return h(`div.ranking.${ending}`, rows);
}

function reasons() {
  const why = (ending, title) =>
    summary.why[ending] && [
      h("h3", title),
      ranking(
        summary.why[ending],
        ending === "stopped" ? "call_causes" : "causes",
        ending,
        showCases,
      ),
    ];
  const then = (ending) =>
    summary.then[ending] &&
    !watchedOnly && [
      h("h3", "What happened next"),
      ranking(summary.then[ending], "actions", ending),
    ];
  const cards = [
    [why("flagged", "Why answers were flagged"), then("flagged")],
    [why("stopped", "Why tool calls were stopped"), then("stopped")],
    [
      why("unscored", "Why requests went unscored"),
      why("skipped", "Why requests were not checked"),
    ],
  ];
  return h(
    "div.trio",
    cards.map((parts) => parts.some(Boolean) && h("section.card", parts)),
  );
}

function costTable(by, title, nameOf) {
  const head = [title, "Calls", "Tokens", "Cost"].map((text) => h("th", { scope: "col" }, text));
  const rows = Object.entries(summary[by]).map(([name, bill]) =>
    h(
      "tr",
      h("th", { scope: "row" }, nameOf(name)),
      h("td", number(bill.calls)),
      h(
        "td",
        { title: `${number(bill.input_tokens)} in, ${number(bill.output_tokens)} out` },
        compact(bill.input_tokens + bill.output_tokens),
      ),
      h("td", report.costs[by][name]),
    ),
  );
  return (
    rows.length &&
    card(`Cost by ${title.toLowerCase()}`, h("table", h("thead", h("tr", head)), h("tbody", rows)))
  );
}

function drawSummary() {
  const start = h(
    "button.primary",
    { type: "button", onclick: () => showCases("queue") },
    "Label a random sample",
  );
  fill(
    byId("summary-view"),
    h(
      "div.lead",
      h("div", h("h2", headline()), h("p", summary.first && period(), shownInFull())),
      queue.length && start,
    ),
    summary.notes.length &&
      h(
        "div.notice",
        summary.notes.map((note) => h("p", withCode(note))),
      ),
    judged && [figures(), plots(), reasons()],
    h(
      "div.pair",
      costTable("by_check", "Check", (name) => word("checks", name)),
      costTable("by_model", "Model", String),
    ),
  );
}

function shownInFull() {
  if (cases.size === summary.requests) return "You can read every one under Cases.";
  return `The summary counts them all, and you can read ${number(cases.size)} of them under Cases.`;
}
