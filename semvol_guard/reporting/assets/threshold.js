// The third view: what another threshold would flag, catch, and flag needlessly.

const MOST_DOTS = 300;
let tunedKind = "all";

const tunedKinds = () =>
  Object.entries(report.scores.kinds)
    .filter(([name]) => tunedKind === "all" || name === tunedKind)
    .map(([, kind]) => kind);

/** The thresholds that the guard used for these answers, the commonest first. */
function loggedThresholds() {
  const used = tunedKinds().flatMap((kind) => kind.thresholds);
  return [...new Set(used.sort((a, b) => b[1] - a[1]).map(([value]) => value))];
}

/** Each scored answer that is labelled right or wrong. */
function labelledAnswers() {
  return labelledIds()
    .map((id) => {
      const { score, against, uncertain, call } = cases.get(id) ?? given.get(id);
      return { ...labelOf(id), score: call ? null : score, against, uncertain };
    })
    .filter((each) => Number.isFinite(each.score) && ["right", "wrong"].includes(each.label))
    .filter((each) => tunedKind === "all" || each.against === tunedKind);
}

/** Wilson's 95% interval, so that a handful of labels does not pass for a measurement. */
function likelyRange(part, whole) {
  const z = 1.96;
  const middle = (part + z ** 2 / 2) / (whole + z ** 2);
  const half = (z * Math.sqrt((part * (whole - part)) / whole + z ** 2 / 4)) / (whole + z ** 2);
  return [middle - half, middle + half].map((value) => Math.round(100 * value));
}

function effectTile(title, tone, count, missing) {
  const [[part, whole], [loggedPart, loggedWhole]] = [count(false), count(true)];
  if (!whole) return tile(title, "–", missing, tone);
  const likely = missing && h("span", `Likely ${likelyRange(part, whole).join("–")}%`);
  const logged = loggedWhole && h("span", `As logged: ${percent(loggedPart, loggedWhole)}`);
  return tile(
    title,
    percent(part, whole),
    [`${number(part)} of ${number(whole)}`, likely, logged],
    tone,
  );
}

function dotRow(answers, label, threshold) {
  const all = answers.filter((each) => each.label === label);
  const dots = all.slice(0, MOST_DOTS).map((each, at) =>
    h(`i.${each.score > threshold ? "over" : ""}`, {
      // The golden ratio spreads equal scores evenly up the row.
      style: { left: share(placeOf(each.score)), top: share(0.2 + 0.6 * ((0.5 + at * 0.618) % 1)) },
    }),
  );
  const line = h("u", { style: { left: share(placeOf(threshold)) } });
  return h(
    `div.dots.${label}`,
    h("p", `Labelled ${label} (${number(all.length)})`),
    h("div", { "aria-hidden": true }, line, dots),
  );
}

function drawThreshold() {
  const at = Number(byId("slider").value);
  const [threshold, kinds] = [report.scores.steps[at], tunedKinds()];
  const every = labelledAnswers();
  const picked = every.filter((each) => each.random === false).length;
  const answers = every.filter((each) => !byId("fair").checked || each.random !== false);
  const isFlagged = (each, asLogged) => (asLogged ? each.uncertain : each.score > threshold);
  const flaggedOf = (label) => (asLogged) => {
    const those = answers.filter((each) => each.label === label);
    return [those.filter((each) => isFlagged(each, asLogged)).length, those.length];
  };
  const wrongOfPassed = (asLogged) => {
    const passed = answers.filter((each) => !isFlagged(each, asLogged));
    return [passed.filter((each) => each.label === "wrong").length, passed.length];
  };
  const flagged = (asLogged) => [
    sum(kinds.map((kind) => (asLogged ? kind.flagged : kind.above[at]))),
    sum(kinds.map((kind) => kind.answers)),
  ];
  fill(byId("level"), decimal(threshold));
  byId("slider").setAttribute(
    "aria-valuetext",
    `${decimal(threshold)}, flags ${percent(...flagged(false))}`,
  );
  fill(
    byId("spread"),
    scorePlot(kinds, () => at, [[placeOf(threshold), ""]]),
  );
  fill(
    byId("dots"),
    answers.length && ["wrong", "right"].map((label) => dotRow(answers, label, threshold)),
  );
  fill(
    byId("effects"),
    effectTile("Answers flagged", "flagged", flagged),
    effectTile(
      "Wrong answers caught",
      "wrong",
      flaggedOf("wrong"),
      "No answer is labelled wrong yet.",
    ),
    effectTile(
      "Right answers flagged needlessly",
      "right",
      flaggedOf("right"),
      "No answer is labelled right yet.",
    ),
    effectTile("Wrong among those passed", "passed", wrongOfPassed, "No labelled answer passes."),
  );
  byId("picked").hidden = !picked;
  fill(
    byId("picked").lastChild,
    `Leave out the ${counted(picked, "label")} given outside the random queue. Cases that were picked out can skew these figures.`,
  );
}

function resetThreshold() {
  const logged = loggedThresholds();
  byId("slider").value = logged.length ? stepOf(logged[0]) : 50;
  fill(byId("reset"), logged.length && `Back to the log’s ${logged.map(decimal).join(" / ")}`);
  drawThreshold();
}

function setUpThreshold() {
  // A name with more than these characters in it would need quoting, which shells do differently.
  const logs = report.logs.every((name) => /^\w[\w.-]*$/.test(name))
    ? report.logs.join(" ")
    : "LOG";
  fill(
    byId("command"),
    `semvol-guard calibrate ${logs} --labels labels.jsonl --out calibration.json`,
  );
  byId("tuner").hidden = !report.scores;
  byId("no-scores").hidden = Boolean(report.scores);
  if (!report.scores) return;
  const kinds = Object.entries(report.scores.kinds).map(([name, kind]) => [
    name,
    `Against ${word("against", name)}`,
    kind.answers,
  ]);
  const choices = [["all", "All answers", sum(kinds.map((kind) => kind[2]))], ...kinds];
  const choose = (name, at) => {
    tunedKind = name;
    press(byId("kinds"), at);
    resetThreshold();
  };
  fill(
    byId("kinds"),
    kinds.length > 1 &&
      choices.map(([name, title, count], at) => chip(title, count, !at, () => choose(name, at))),
  );
  byId("slider").oninput = byId("fair").onchange = drawThreshold;
  byId("reset").onclick = resetThreshold;
  resetThreshold();
}
