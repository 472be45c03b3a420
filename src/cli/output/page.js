// Draws the report. Every name comes from the program, and so only ever goes in as text.
"use strict";

const [frames, links, processes, notes, overall, oldCount] = JSON.parse(document.getElementById("data").textContent);

const MEASURES = {
  direct_leaks: "Direct leaks",
  indirect_leaks: "Indirect leaks",
  misjudged: "Misjudged",
  live: "Live",
  peak: "At the peak",
  growth: "Since the last report",
  allocations: "Allocations",
  allocated: "Allocated",
  temporary: "Temporary",
};
const BY_CALLS = ["allocations", "temporary"];
const NO_STACK = ["(no stack)", ""];
const ROWS_AT_A_TIME = 100;
const FLAME_HEIGHT = 20;
const NARROWEST_FLAME = 0.002;

const view = { process: null, measure: "", zoomed: null, rowLimit: 0, grouping: "stack", column: "own" };
const byId = (id) => document.getElementById(id);
const query = () => byId("search").value.trim().toLowerCase();
const weigh = ([, bytes, blocks], measure = view.measure) => (BY_CALLS.includes(measure) ? blocks : bytes);
const sum = (rows, measure) => rows.reduce((total, row) => total + weigh(row, measure), 0);
const count = (number) => number.toLocaleString("en");
const sign = (value) => (view.process.isDifference && value > 0 ? "+" : "");
const figure = (value, measure = view.measure) => sign(value) + (BY_CALLS.includes(measure) ? count : size)(value);
const nameOf = ([name, place]) => name ?? place.replace(/ \(build id.*/, "").replace(/.*\//, "");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function size(bytes) {
  const unit = Math.min(Math.floor(Math.log2(Math.abs(bytes) || 1) / 10), 4);
  return unit ? `${(bytes / 1024 ** unit).toFixed(1)} ${"KMGT"[unit - 1]}iB` : `${bytes} B`;
}

// The innermost first.
function framesOf(link) {
  const stack = [];
  for (; link; link = links[link][1]) stack.push(frames[links[link][0]]);
  return stack.length ? stack : [NO_STACK];
}

// The first frame that is the program's own, and not the allocator's or the standard library's.
const labelOf = (link) => (link ? frames[links[link][2]] : NO_STACK);

// Calls of one function from one caller merge, whatever their lines. Each node keeps the rows that pass through it.
// A bar is as wide as its rows, whether they have grown or shrunk.
function makeNode(name, parent) {
  return { name, parent, depth: parent ? parent.depth + 1 : 0, width: 0, rows: [], frames: new Set(), children: null };
}

function addRow(node, row) {
  node.width += Math.abs(weigh(row));
  node.rows.push(row);
}

const outwardStacks = new Map();

// A profile can have millions of frames, so a node gets its children only when it is drawn.
function childrenOf(node) {
  if (node.children) return node.children;
  const children = new Map();
  for (const row of node.rows) {
    if (!outwardStacks.has(row[0])) outwardStacks.set(row[0], framesOf(row[0]).reverse());
    const frame = outwardStacks.get(row[0])[node.depth];
    if (!frame) continue;
    const name = nameOf(frame);
    if (!children.has(name)) children.set(name, makeNode(name, node));
    children.get(name).frames.add(frame);
    addRow(children.get(name), row);
  }
  node.children = [...children.values()].sort((a, b) => b.width - a.width);
  return node.children;
}

function matchingFrames() {
  const wanted = query();
  return new Set(wanted ? frames.filter((frame) => `${frame[0] ?? ""} ${frame[1]}`.toLowerCase().includes(wanted)) : []);
}

function flame(node, depth, left, width, matches) {
  const hue = [...node.name].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 997, 0) % 45;
  const total = sum(node.rows);
  const made = element("button", { className: "flame", title: `${node.name}\n${figure(total)}` }, node.name);
  made.style.cssText = `top: ${depth * FLAME_HEIGHT}px; left: ${left * 100}%; width: ${width * 100}%`;
  made.style.background = total < 0 ? `hsl(${hue + 150} 50% 74%)` : `hsl(${hue + 5} 85% 74%)`;
  made.classList.toggle("match", [...node.frames].some((frame) => matches.has(frame)));
  made.onclick = () => zoom(node);
  return made;
}

function drawFlames(matches) {
  const drawn = document.createDocumentFragment();
  const ancestors = [];
  for (let node = view.zoomed.parent; node; node = node.parent) ancestors.unshift(node);
  for (const [depth, node] of ancestors.entries())
    drawn.appendChild(flame(node, depth, 0, 1, matches)).classList.add("ancestor");
  let deepest = 0;
  const pending = [[view.zoomed, ancestors.length, 0, 1]];
  for (const [node, depth, left, width] of pending) {
    drawn.append(flame(node, depth, left, width, matches));
    deepest = depth;
    let next = left;
    for (const child of childrenOf(node)) {
      const share = child.width / view.zoomed.width;
      if (share >= NARROWEST_FLAME) pending.push([child, depth + 1, next, share]);
      next += share;
    }
  }
  byId("flames").replaceChildren(drawn);
  byId("flames").style.height = `${(deepest + 1) * FLAME_HEIGHT}px`;
}

const frameParts = (frame) => [frame[0] ?? "??", element("span", { className: "place" }, frame[1])];

function pathParts([, root, length, hops]) {
  const items = hops.map(([link, bytes]) => element("li", {}, `${size(bytes)} from `, ...frameParts(labelOf(link))));
  if (length > hops.length) items.splice(-1, 0, element("li", {}, `${length - hops.length} more blocks`));
  return [element("p", {}, `Kept alive by ${root}`), element("ol", {}, ...items)];
}

const numberCell = (text) => element("td", { className: "number" }, text);
const heading = (text) => element("th", { className: "number" }, text);

function stackRow([link, bytes, blocks, processCount]) {
  const path = view.measure === "live" && view.process.paths?.find((each) => each[0] === link);
  const details = element("details", {}, element("summary", {}, ...frameParts(labelOf(link))));
  const fill = () => {
    const items = framesOf(link).map((frame) => element("li", {}, ...frameParts(frame)));
    details.append(element("ol", { start: 0 }, ...items), ...(path ? pathParts(path) : []));
  };
  details.addEventListener("toggle", fill, { once: true });
  const cells = [bytes, blocks].map((value) => numberCell(sign(value) + count(value)));
  if (view.process.isSum) cells.push(numberCell(count(processCount)));
  return element("tr", {}, ...cells, element("td", {}, details));
}

function stackTable(rows) {
  const headings = ["Bytes", "Blocks", ...(view.process.isSum ? ["Processes"] : [])].map(heading);
  return { headings: [...headings, element("th", {}, "Allocated at")], entries: rows, makeRow: stackRow };
}

// A function's own share is that of the rows which it labels. Its total has each row that passes through it, once.
function functionTable(rows) {
  const entries = new Map();
  for (const row of rows) {
    for (const frame of framesOf(row[0])) {
      const name = nameOf(frame);
      if (!entries.has(name)) entries.set(name, { name, frame, own: 0, total: 0, stacks: 0, lastRow: null });
      const entry = entries.get(name);
      if (entry.lastRow === row) continue;
      Object.assign(entry, { lastRow: row, total: entry.total + weigh(row), stacks: entry.stacks + 1 });
    }
    entries.get(nameOf(labelOf(row[0]))).own += weigh(row);
  }
  const sortable = ([column, text]) => {
    const made = heading(element("button", { onclick: () => redraw({ column }) }, text));
    if (column === view.column) made.setAttribute("aria-sort", "descending");
    return made;
  };
  const makeRow = ({ name, frame, own, total, stacks }) => {
    const showStacks = () => {
      byId("search").value = name;
      redraw({ grouping: "stack" });
    };
    const file = element("span", { className: "place" }, frame[1].replace(/(:\d+|\+0x.*)$/, ""));
    const label = element("td", {}, element("button", { onclick: showStacks }, name), file);
    return element("tr", {}, ...[figure(own), figure(total), count(stacks)].map(numberCell), label);
  };
  const larger = (a, b, column) => Math.abs(b[column]) - Math.abs(a[column]);
  const columns = Object.entries({ own: "Own", total: "With callees", stacks: "Stacks" });
  return {
    headings: [...columns.map(sortable), element("th", {}, "Function")],
    entries: [...entries.values()].sort((a, b) => larger(a, b, view.column) || larger(a, b, "total")),
    makeRow,
  };
}

function press(id, value) {
  for (const button of byId(id).children) button.setAttribute("aria-pressed", button.value === value);
}

function draw() {
  const matches = matchingFrames();
  const isSearched = query() !== "";
  const rows = view.zoomed.rows.filter(([link]) => !isSearched || framesOf(link).some((frame) => matches.has(frame)));
  drawFlames(matches);
  press("groupings", view.grouping);
  const { headings, entries, makeRow } = (view.grouping === "stack" ? stackTable : functionTable)(rows);
  byId("headings").replaceChildren(...headings);
  byId("rows").replaceChildren(...entries.slice(0, view.rowLimit).map(makeRow));
  byId("more").hidden = entries.length <= view.rowLimit;
  byId("more").textContent = `Show more of the other ${count(entries.length - view.rowLimit)} ${view.grouping}s`;
  const total = figure(sum(rows)) + (BY_CALLS.includes(view.measure) ? " calls" : "");
  const stacks = `${count(rows.length)} ${rows.length === 1 ? "stack" : "stacks"}`;
  const hint = view.zoomed.parent ? "Click a bar above to zoom out." : "Click a bar to zoom in.";
  const colours = view.process.isDifference ? " Orange has grown, and green has shrunk." : "";
  byId("status").textContent = rows.length ? `${total} in ${stacks}. ${hint}${colours}` : "Nothing here.";
}

function redraw(changes) {
  Object.assign(view, { rowLimit: ROWS_AT_A_TIME }, changes);
  draw();
}

const zoom = (zoomed) => redraw({ zoomed });

function showMeasure(measure) {
  view.measure = measure;
  press("measures", measure);
  const root = makeNode("all", null);
  const rows = [...(view.process[measure] ?? [])].sort((a, b) => Math.abs(weigh(b)) - Math.abs(weigh(a)));
  for (const row of rows) addRow(root, row);
  zoom(root);
}

function showRemarks(process) {
  const remarks = [
    process.refusal &&
      `${process.misjudged ? "The dry run is incomplete" : "Leaks were not sought"}, because ${process.refusal}.`,
    process.caveat && `Note that ${process.caveat}.`,
    process.sample && `The figures are estimates, from one sample in about ${size(process.sample)}.`,
    process.suppressed?.blocks && `${size(process.suppressed.bytes)} of leaks are suppressed.`,
    ...notes,
  ];
  byId("remarks").replaceChildren(...remarks.filter(Boolean).map((remark) => element("li", {}, remark)));
}

function showProcess(process) {
  view.process = process;
  process.allocated = process.allocations;
  showRemarks(process);
  showTimeline(process.timeline ?? []);
  const healthItem = ([name, bytes]) =>
    element("div", {}, element("dt", {}, name.replace("_", " ")), element("dd", {}, size(bytes)));
  byId("health").replaceChildren(...Object.entries(process.heap ?? {}).map(healthItem));
  const measures = Object.keys(MEASURES).filter((measure) => process[measure]);
  const button = (value) => {
    const text = `${MEASURES[value]}: ${figure(sum(process[value], value), value)}`;
    return element("button", { value, onclick: () => showMeasure(value) }, text);
  };
  byId("measures").replaceChildren(...measures.map(button));
  const first = process.ending === null ? measures : ["direct_leaks", "indirect_leaks", "misjudged", "peak", ...measures];
  showMeasure(first.find((measure) => process[measure]?.length) ?? measures[0]);
}

// The difference or the sum comes first, and then each process, the largest first.
function listChoices() {
  const isComparison = oldCount !== null;
  const weight = (process) => sum(process.direct_leaks ?? process.misjudged ?? process.peak ?? [], "peak");
  processes.forEach((process, index) => {
    const side = !isComparison ? "" : index < oldCount ? "Old, " : "New, ";
    process.title = `${side}${process.pid}: ${process.command}`;
  });
  if (!isComparison) processes.sort((a, b) => weight(b) - weight(a));
  const title = isComparison ? "New less old" : `All ${processes.length} processes`;
  return overall ? [{ ...overall, title, isDifference: isComparison, isSum: !isComparison }, ...processes] : processes;
}

function start() {
  const choices = listChoices();
  for (const choice of choices) byId("process").append(new Option(choice.title));
  byId("process").onchange = () => showProcess(choices[byId("process").selectedIndex]);
  byId("search").oninput = () => redraw({});
  byId("more").onclick = () => redraw({ rowLimit: view.rowLimit + ROWS_AT_A_TIME });
  for (const button of byId("groupings").children) button.onclick = () => redraw({ grouping: button.value });
  window.onresize = () => showTimeline(view.process.timeline ?? []);
  showProcess(choices[0] ?? {});
}
