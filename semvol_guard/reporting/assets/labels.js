// Labels: those that the report was given, and over them those made in this browser.

const cases = new Map(report.cases.map((each) => [each.id, each]));
const queue = report.queue.map((id) => cases.get(id));
const given = new Map(report.labels.map((each) => [each.id, each]));
const own = new Map();
let storageWorks = true;

// One key for each case, so that two tabs, or a later page of the same log, share the work.
const storageKey = (item) => `semvol-label:${item.key}`;

function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    storageWorks = false;
    byId("no-storage").hidden = false;
  }
}

/** What the report's label files say of a case. */
const filesSay = (id) => (given.get(id)?.conflict ? "conflict" : (given.get(id)?.label ?? null));

function loadLabels() {
  withStorage((storage) => {
    for (const item of cases.values()) {
      const kept = JSON.parse(storage.getItem(storageKey(item)));
      // A saved label may since have met a colleague's. Files that say something new then win.
      const outdated = kept?.saved && filesSay(item.id) && filesSay(item.id) !== kept.over;
      if (kept && !outdated) own.set(item.id, kept);
    }
  });
}

function labelOf(id) {
  const { label = null, note = "", random = null } = own.get(id) ?? given.get(id) ?? {};
  return { label, note, random, conflict: label ? null : given.get(id)?.conflict };
}

function keep(item, change) {
  const { label, note, random } = labelOf(item.id);
  const record = {
    label,
    note,
    random: random ?? false,
    over: filesSay(item.id),
    saved: false,
    ...change,
  };
  own.set(item.id, record);
  withStorage((storage) => storage.setItem(storageKey(item), JSON.stringify(record)));
}

/** The place of the first case in the queue with no label, or the queue's length. */
function queueFront() {
  const at = queue.findIndex((item) => !labelOf(item.id).label);
  return at < 0 ? queue.length : at;
}

function setLabel(item, change) {
  keep(item, change);
  // A sample is fair as far as the queue has been worked through with no gap, wherever each
  // label was given. One that was picked out counts once the queue reaches it.
  for (const each of queue.slice(0, queueFront())) {
    if (!labelOf(each.id).random) keep(each, { random: true });
  }
  document.dispatchEvent(new Event("labels"));
}

const labelledIds = () => [...new Set([...given.keys(), ...own.keys()])];
const unsavedCount = () => [...own.values()].filter((record) => !record.saved).length;

/** JSON Lines with all the labels that the page knows, and no user's text but the notes. */
function labelFile() {
  return labelledIds()
    .map((id) => ({ id, ...labelOf(id) }))
    .filter(({ label, note }) => label || note)
    .map(({ id, label, random, note }) => {
      const row = { version: report.labelsVersion, id, label, random, ...(note && { note }) };
      return `${JSON.stringify(row)}\n`;
    });
}

function saveLabels() {
  const lines = labelFile();
  if (!lines.length) return announce("There are no labels to save yet.");
  const href = URL.createObjectURL(new Blob(lines, { type: "application/jsonl" }));
  h("a", { href, download: "labels.jsonl" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
  for (const id of own.keys()) keep(cases.get(id), { saved: true });
  document.dispatchEvent(new Event("labels"));
  announce(
    `Downloading ${counted(lines.length, "label")} as labels.jsonl. Send that file to whoever runs the guard.`,
    6,
  );
}
