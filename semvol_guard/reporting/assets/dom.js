// The report's data, and the few helpers that every view uses.
"use strict";

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);

/** An element such as h("p.soft", {title}, "text"). Strings only ever become text nodes. */
function h(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  if (parts[0]?.constructor === Object) {
    for (const [key, value] of Object.entries(parts.shift())) {
      if (key === "style") Object.assign(element.style, value);
      else if (key.startsWith("on")) element[key] = value;
      else element.setAttribute(key, value);
    }
  }
  return fill(element, ...parts);
}

/** Replaces an element's children. Lists are spread, and what is false or empty is left out. */
function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

/** The plain words for a key. One that has none, such as an error, is its own. */
const word = (group, key) =>
  Object.hasOwn(report.words[group], key) ? report.words[group][key] : key;
const causeWord = (key, call) => word(call ? "call_causes" : "causes", key);
const number = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const share = (fraction) => `${fraction * 100}%`;
const decimal = (value) => value.toFixed(3).replace(/0$/, "");

/** Never rounds a few to none, or nearly all to all. */
function percent(part, whole) {
  const value = (100 * part) / whole;
  if (value > 0 && value < 0.1) return "<0.1%";
  if (value > 99.9 && value < 100) return ">99.9%";
  return `${Number(value.toFixed(value < 10 || value > 99 ? 1 : 0))}%`;
}

const DAY = { day: "numeric", month: "short" };
const CLOCK = { hour: "2-digit", minute: "2-digit" };
// Making a format takes far longer than using it, and the list has a time in each row.
const timeFormats = {};

/** Times are in UTC, as in the log, so that colleagues in two places see the same. */
function when(seconds, parts = { ...DAY, ...CLOCK }) {
  const name = JSON.stringify(parts);
  timeFormats[name] ??= new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: "UTC" });
  return timeFormats[name].format(seconds * 1000);
}

/** One of the report's own sentences, in which backticks mark code. */
const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? h("code", part) : part));

const badge = (ending) => h(`span.badge.${ending}`, word("endings", ending));

const chip = (title, count, pressed, onclick) =>
  h(
    "button",
    { type: "button", "aria-pressed": pressed, onclick },
    title,
    " ",
    h("span", number(count)),
  );

/** Marks one of a row of chips, which stay in place so that the focus does. */
function press(chips, index) {
  [...chips.children].forEach((each, at) => each.setAttribute("aria-pressed", at === index));
}

const tile = (title, figure, below, tone = "") =>
  h(`div.tile.${tone}`, h("h3", tone && h("i.dot"), title), h("strong", figure), h("p", below));

let statusTimer;
/** Shows a line for a moment, which screen readers also speak. */
function announce(text, seconds = 2) {
  byId("status").textContent = text;
  clearTimeout(statusTimer);
  statusTimer = setTimeout(() => (byId("status").textContent = ""), seconds * 1000);
}
