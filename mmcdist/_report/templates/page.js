"use strict";
// The table. Only one page of rows is in the document, and every cell is set as text.
const PAGE = 20;
const byId = (id) => document.getElementById(id);
const columns = JSON.parse(byId("columns").textContent);
const names = columns[0].values.map((name) => name.toLowerCase());
const decisions = columns[1].values;
const contrasts = columns.find((column) => column.name === "contrast")?.values;
for (const column of columns) column.limits = new Set(column.limits);
const compareText = new Intl.Collator("en", { numeric: true }).compare;
const whole = (number) => number.toLocaleString("en");
let order = [...names.keys()];
let matches = order;
let start = 0;

function written(column, value) {
  if (typeof value !== "number") return value ?? "";
  if (column.whole) return whole(value);
  if (value === 0) return "0";
  const size = Math.abs(value);
  return size < 1e-3 || size >= 1e4 ? value.toExponential(3) : value.toPrecision(4);
}

function show(first) {
  start = first;
  const stop = Math.min(start + PAGE, matches.length);
  const body = document.querySelector("thead + tbody");
  body.replaceChildren();
  for (const row of matches.slice(start, stop)) {
    const line = body.insertRow();
    for (const column of columns) {
      const cell = line.insertCell();
      const text = written(column, column.values[row]);
      cell.textContent = text && column.limits.has(row) ? `≤\u00a0${text}` : text;
      cell.classList.toggle("numeric", column.numeric);
      if (column.name === "decision") cell.dataset.decision = decisions[row];
    }
  }
  byId("shown").textContent = matches.length
    ? `${whole(start + 1)}–${whole(stop)} of ${whole(matches.length)}`
    : "No row of this table matches.";
  byId("previous").disabled = start === 0;
  byId("next").disabled = stop === matches.length;
}

function filter() {
  const text = byId("search").value.trim().toLowerCase();
  const decision = byId("decision").value;
  const contrast = byId("contrast")?.value;
  matches = order.filter(
    (row) =>
      names[row].includes(text) &&
      (!decision || decisions[row] === decision) &&
      (!contrast || contrasts[row] === contrast),
  );
  show(0);
}

function sort({ values, numeric }, heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  document.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = numeric ? (a, b) => a - b : compareText;
  // Empty cells go last in both directions, and ties stay in order of rank.
  const empty = (row) => values[row] === null || values[row] === "";
  order = [...names.keys()].sort(
    (a, b) => empty(a) - empty(b) || sign * compare(values[a], values[b]) || a - b,
  );
  filter();
}

for (const column of columns) {
  const heading = document.querySelector("thead tr").appendChild(document.createElement("th"));
  const button = heading.appendChild(document.createElement("button"));
  heading.classList.toggle("numeric", column.numeric);
  button.textContent = column.title;
  button.onclick = () => sort(column, heading);
}
byId("search").oninput = byId("decision").onchange = filter;
if (contrasts) byId("contrast").onchange = filter;
byId("previous").onclick = () => show(start - PAGE);
byId("next").onclick = () => show(start + PAGE);
filter();
