// One case: the question, the answer beside its evidence, what was served, and the conversation.

const ROLES = { system: "Instructions", user: "User", assistant: "Model", tool: "Tool result" };
const DETAILS = { model: "Model", run_id: "Run", trace_id: "Trace", metadata: "Metadata" };
const LONG_TURN = 700;

const userText = (...parts) => h("div.text", { dir: "auto" }, parts);
const panel = (name, title, ...body) => h(`section.panel.${name}`, h("h3", title), body);

/** The text with each [start, end, number] marked. Spans may overlap. */
function marked(text, spans) {
  const cuts = [...new Set([0, text.length, ...spans.flatMap(([start, end]) => [start, end])])];
  return cuts
    .sort((a, b) => a - b)
    .slice(1)
    .map((end, at) => {
      const part = text.slice(cuts[at], end);
      const over = spans.filter((span) => span[0] <= cuts[at] && end <= span[1]);
      const ending = over.filter((span) => span[1] === end && span[2]).map((span) => span[2]);
      return over.length
        ? h("mark", ending.length ? { "data-number": ending.join(",") } : {}, part)
        : part;
    });
}

const numberOf = (item, at) => item.disputes.length > 1 && at + 1;

/** A label is about the model's first reply, whatever was served in its place. */
function subjectOf(item) {
  if (item.call) return "tool call";
  return item.served && !item.served.startsWith(item.answer) ? "first answer" : "answer";
}

function answerPanel(item) {
  const spans = item.disputes.flatMap((each, at) =>
    each.span ? [[...each.span, numberOf(item, at)]] : [],
  );
  return panel(
    `answer.${item.call ? "call" : ""}`,
    `The model’s ${subjectOf(item)}`,
    item.answer ? userText(marked(item.answer, spans)) : h("p.soft", "It is empty."),
  );
}

function disputeBox(item, dispute, at) {
  const quoted = (title, texts) =>
    texts.length && [h("p.soft", title), texts.map((text) => h("blockquote", userText(text)))];
  const scattered = dispute.status === "scattered";
  const who = item.samples.some((sample) => sample.model) ? "the models" : "the model";
  return h(
    "div.dispute",
    h(
      "h4",
      numberOf(item, at) && h("span.number", String(at + 1)),
      causeWord(dispute.status, item.call),
    ),
    userText(h("mark", dispute.text)),
    quoted("The source says", dispute.source ? [dispute.source] : []),
    quoted(scattered ? `Asked again, ${who} said` : "The sources also allow", dispute.others),
  );
}

function sampleList(item) {
  const total = sum(item.samples.map((sample) => sample.count));
  const rows = item.samples.map((sample) =>
    h(
      "li",
      h("span.times", `${sample.count}×`),
      h("div", userText(sample.text), sample.model && h("p.soft", sample.model)),
    ),
  );
  const told = item.disputes.some((dispute) => dispute.others.length || dispute.source);
  return h(
    "details.samples",
    told ? {} : { open: "" },
    h("summary", `Asked again: ${counted(total, "sample")}`),
    h("ul", rows),
  );
}

function evidencePanel(item) {
  const bySources = ["sources", "both"].includes(item.against) && item.ending === "passed";
  const parts = [
    item.disputes.map((dispute, at) => disputeBox(item, dispute, at)),
    item.readings?.length &&
      h(
        "div.dispute",
        h("h4", "The user may have meant"),
        item.readings.map((text) => h("blockquote", userText(text))),
      ),
    bySources &&
      !item.disputes.length &&
      h(
        "p.soft",
        "Nothing that the sources do not back. You can read them in the conversation below.",
      ),
    item.samples.length && sampleList(item),
  ].flat();
  return panel(
    "evidence",
    "What the check found",
    parts.some(Boolean) ? parts : h("p.soft", item.reason ?? "The log does not say."),
  );
}

function servedPanel(item) {
  if (item.served === undefined) return null;
  const action = item.action && !item.shadow && h("span.soft", word("actions", item.action));
  const plain = (text) => h("p", text);
  let body = userText(item.served);
  if (item.served === null) body = plain("No reply: the application got an error in its place.");
  else if (item.call && item.shadow)
    body = plain("The call went ahead, since the guard only watched.");
  else if (item.call && ["", item.answer].includes(item.served))
    body = plain("No text. The model’s reply was a tool call.");
  else if (item.served === item.answer)
    body = plain(`The answer above, unchanged.${item.shadow ? " The guard only watched." : ""}`);
  return panel("served", ["What the user got", action], body);
}

function turnBox(item, turn) {
  const text = report.texts[turn.text];
  const quotes = item.disputes.flatMap((each, at) =>
    [each.source, ...(each.status === "scattered" ? [] : each.others)]
      .filter((quote) => quote && text.includes(quote))
      .map((quote) => [
        text.indexOf(quote),
        text.indexOf(quote) + quote.length,
        numberOf(item, at),
      ]),
  );
  const body = userText(marked(text, quotes));
  const folded = text.length > LONG_TURN && !quotes.length;
  body.classList.toggle("folded", folded);
  const onclick = (event) =>
    fill(event.target, body.classList.toggle("folded") ? "Show all" : "Show less");
  return h(
    "li",
    h("span.role", Object.hasOwn(ROLES, turn.role) ? ROLES[turn.role] : turn.role),
    h("div", body, folded && h("button.quiet", { type: "button", onclick }, "Show all")),
  );
}

function scoreMeter(item) {
  if (item.score === undefined) return null;
  const at = (value) => share(item.call ? Math.min(Math.max(value, 0), 1) : placeOf(value));
  const limited = item.threshold !== undefined;
  const close = limited && item.score.toFixed(2) === item.threshold.toFixed(2);
  return h(
    `div.meter.${item.ending}`,
    { title: `Compared with ${word("against", item.against)}. Higher means more doubt.` },
    h("span", "Score ", h("b", item.score.toFixed(close ? 3 : 2))),
    h(
      "span.track",
      h("i", { style: { width: at(item.score) } }),
      limited && h("u", { style: { left: at(item.threshold) } }),
    ),
    limited && h("span", `threshold ${decimal(item.threshold)}`),
  );
}

function detailList(item) {
  const rows = [
    ["Id", item.id],
    ["Time", item.time && `${when(item.time, { dateStyle: "medium", timeStyle: "medium" })} UTC`],
    ["Guard’s reason", item.reason],
    ...Object.entries(item.details).map(([name, text]) => [DETAILS[name], text]),
  ];
  return h(
    "dl",
    rows.map(([name, text]) => text && [h("dt", name), h("dd", userText(text))]),
  );
}

function caseView(item) {
  const { conflict } = labelOf(item.id);
  const votes = conflict?.map(([file, label]) => `${label} in ${file}`).join(", ");
  const more = item.turns.some((turn) => report.texts[turn.text] !== item.question);
  return [
    h(
      "header",
      badge(item.ending),
      h("h2", item.cause ? causeWord(item.cause, item.call) : word("meanings", item.ending)),
      scoreMeter(item),
    ),
    conflict && h("p.alert", `The labels conflict: ${votes}. Yours will settle it.`),
    item.question && panel("question", "The user asked", userText(item.question)),
    h("div.beside", answerPanel(item), evidencePanel(item), servedPanel(item)),
    more &&
      panel(
        "conversation",
        "The conversation, which may be an excerpt",
        h(
          "ol",
          item.turns.map((turn) => turnBox(item, turn)),
        ),
      ),
    detailList(item),
  ];
}
