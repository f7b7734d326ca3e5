// Plots, made of plain boxes so that they fit any width and follow the colour scheme.

/** The least of 2, 4, 6, 8, 10, 20, 40 ... that is no less than the value. */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 2)));
  return [1, 2, 4, 6, 8, 10].map((step) => step * unit).find((top) => top >= value && top > 1);
}

/**
 * Stacked columns. Each bar has a `title` and `parts`, a list of [ending, count] from the bottom.
 * Ticks and lines are [place from 0 to 1, text]. With `root`, small bars show beside a tall one.
 */
function columns({ bars, ticks, lines = [], root = false, caption }) {
  const totals = bars.map((bar) => sum(bar.parts.map(([, count]) => count)));
  const top = roundUp(Math.max(...totals));
  const height = (count) => (root ? Math.sqrt(count / top) : count / top);
  const levels = new Set([0, ...(root ? [top / 20, top / 4] : [top / 2]).map(Math.round), top]);
  const readout = h("figcaption", caption);
  const told = (bar) => {
    const parts = bar.parts.filter(([, count]) => count);
    const said = parts.map(
      ([name, count]) => `${number(count)} ${word("endings", name).toLowerCase()}`,
    );
    return `${bar.title}: ${said.join(", ") || "none"}`;
  };
  const column = (bar, at) =>
    h(
      "div.column",
      { onpointerenter: () => fill(readout, told(bar)) },
      h(
        "div",
        { style: { height: share(height(totals[at])) } },
        bar.parts.map(([name, count]) => count && h(`i.${name}`, { style: { flexGrow: count } })),
      ),
    );
  const placed = (name, [place, text]) =>
    h(name, { style: { left: share(place) } }, h("span", text));
  const described = bars
    .filter((_, at) => totals[at])
    .map(told)
    .join(". ");
  return h(
    "figure.plot",
    readout,
    h(
      "div.area",
      { role: "img", "aria-label": described, onmouseleave: () => fill(readout, caption) },
      [...levels].map((at) =>
        h("div.level", { style: { bottom: share(height(at)) } }, h("span", number(at))),
      ),
      bars.map(column),
      lines.map((line) => placed(`div.line.${line[0] > 0.7 ? "late" : ""}`, line)),
      ticks.map((tick) => placed("div.tick", tick)),
    ),
  );
}

const legend = (endings) =>
  endings.map((name) => h(`span.key.${name}`, h("i.dot"), word("endings", name)));

function timePlot() {
  const { start, width, counts } = report.timeline;
  const endings = ["stopped", "flagged", "unscored", "passed", "skipped"].filter(
    (name) => counts[name],
  );
  const length = counts[endings[0]].length;
  const clock = width < 60 ? { ...CLOCK, second: "2-digit" } : CLOCK;
  const whole = width >= 86400 ? { ...DAY, year: "numeric" } : { ...DAY, ...clock };
  const bars = Array.from({ length }, (_, at) => ({
    title: `From ${when(start + at * width, whole)}`,
    parts: endings.map((name) => [name, counts[name][at]]),
  }));
  // Over several days, a tick stands in the middle of a bar that starts a day.
  const days = length * width > 2 * 86400;
  const places = [...bars.keys()].filter((at) => !days || (start + at * width) % 86400 === 0);
  const short = days
    ? length * width > 300 * 86400
      ? { month: "short", year: "numeric" }
      : DAY
    : clock;
  const ticks = places
    .filter((_, at) => at % Math.ceil(places.length / 4) === 0)
    .map((at) => [(at + 0.5) / length, when(start + at * width, short)]);
  return columns({ bars, ticks, caption: legend(endings) });
}

/** Where a score stands on the slider's scale, from 0 to 1. */
function placeOf(score) {
  const { steps } = report.scores;
  return Math.min(Math.max((score - steps[0]) / (steps.at(-1) - steps[0]), 0), 1);
}
const stepOf = (score) => Math.round(placeOf(score) * (report.scores.steps.length - 1));

/** The scores of some kinds of answer. `stepFor` gives the step above which a kind's are flagged. */
function scorePlot(kinds, stepFor, lines) {
  const { steps } = report.scores;
  const bars = [];
  for (let from = 0; from < steps.length - 1; from += 2) {
    const to = from + 2;
    const all = sum(kinds.map((kind) => (from ? kind.above[from] : kind.answers) - kind.above[to]));
    const over = (kind) => kind.above[Math.min(Math.max(from, stepFor(kind)), to)] - kind.above[to];
    const flagged = sum(kinds.map(over));
    bars.push({
      title: `Scores of ${decimal(steps[from])} to ${decimal(steps[to])}`,
      parts: [
        ["passed", all - flagged],
        ["flagged", flagged],
      ],
    });
  }
  const ticks = [0, 25, 50, 75, 100].map((at) => [at / 100, String(steps[at])]);
  const caption = [legend(["passed", "flagged"]), h("span.key", "Square-root scale")];
  return columns({ bars, ticks, lines, root: true, caption });
}
