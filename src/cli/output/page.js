// Draws the report. Every name comes from the program, and so only ever goes in as text.
"use strict";

const [frames, links, processes, notes] = JSON.parse(document.getElementById("data").textContent);

const MEASURES = {
  direct_leaks: "Direct leaks",
  indirect_leaks: "Indirect leaks",
  misjudged: "Misjudged",
  live: "Live",
  peak: "At the peak",
  growth: "Since the last report",
};
const ROWS_AT_A_TIME = 100;
const FLAME_HEIGHT = 20;
const NARROWEST_FLAME = 0.002;

const view = { process: null, measure: "", zoomed: null, rowLimit: 0 };
const byId = (id) => document.getElementById(id);
const query = () => byId("search").value.trim().toLowerCase();
const sum = (rows) => rows.reduce((total, [, bytes]) => total + bytes, 0);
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
  return stack.length ? stack : [["(no stack)", ""]];
}

// Calls of one function from one caller merge, whatever their lines. Each node keeps the rows that pass through it.
function buildTree(rows) {
  const makeNode = (name, parent) => ({ name, parent, bytes: 0, rows: [], frames: new Set(), children: new Map() });
  const root = makeNode("all", null);
  for (const row of rows) {
    let node = root;
    for (const frame of [null, ...framesOf(row[0]).reverse()]) {
      if (frame) {
        const name = nameOf(frame);
        if (!node.children.has(name)) node.children.set(name, makeNode(name, node));
        node = node.children.get(name);
        node.frames.add(frame);
      }
      node.bytes += Math.max(row[1], 0);
      node.rows.push(row);
    }
  }
  return root;
}

function matchingFrames() {
  const wanted = query();
  return new Set(wanted ? frames.filter((frame) => frame.join(" ").toLowerCase().includes(wanted)) : []);
}

function flame(node, depth, left, width, matches) {
  const hue = [...node.name].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 997, 0) % 45;
  const made = element("button", { className: "flame", title: `${node.name}\n${size(node.bytes)}` }, node.name);
  made.style.cssText = `top: ${depth * FLAME_HEIGHT}px; left: ${left * 100}%; width: ${width * 100}%`;
  made.style.background = `hsl(${hue + 5} 85% 74%)`;
  made.classList.toggle("match", [...node.frames].some((frame) => matches.has(frame)));
  made.onclick = () => zoom(node);
  return made;
}

function drawFlames(matches) {
  const drawn = document.createDocumentFragment();
  const ancestors = [];
  for (let node = view.zoomed.parent; node; node = node.parent) ancestors.unshift(node);
  ancestors.forEach((node, depth) => drawn.appendChild(flame(node, depth, 0, 1, matches)).classList.add("ancestor"));
  let deepest = 0;
  const pending = [[view.zoomed, ancestors.length, 0, 1]];
  for (const [node, depth, left, width] of pending) {
    drawn.append(flame(node, depth, left, width, matches));
    deepest = depth;
    let next = left;
    for (const child of [...node.children.values()].sort((a, b) => b.bytes - a.bytes)) {
      const share = child.bytes / view.zoomed.bytes;
      if (share >= NARROWEST_FLAME) pending.push([child, depth + 1, next, share]);
      next += share;
    }
  }
  byId("flames").replaceChildren(drawn);
  byId("flames").style.height = `${(deepest + 1) * FLAME_HEIGHT}px`;
}

const frameParts = (frame) => [frame[0] ?? "??", element("span", { className: "place" }, frame[1])];

function pathParts([, root, length, hops]) {
  const items = hops.map(([link, bytes]) => element("li", {}, `${size(bytes)} from `, ...frameParts(framesOf(link)[0])));
  if (length > hops.length) items.splice(-1, 0, element("li", {}, `${length - hops.length} more blocks`));
  return [element("p", {}, `Kept alive by ${root}`), element("ol", {}, ...items)];
}

function tableRow([link, bytes, blocks]) {
  const stack = framesOf(link);
  const path = view.measure === "live" && view.process.paths.find((each) => each[0] === link);
  const details = element("details", {}, element("summary", {}, ...frameParts(stack[0])));
  const fill = () => {
    const callers = stack.slice(1).map((frame) => element("li", {}, ...frameParts(frame)));
    details.append(element("ol", {}, ...callers), ...(path ? pathParts(path) : []));
  };
  details.addEventListener("toggle", fill, { once: true });
  const number = (value) => element("td", { className: "number" }, value.toLocaleString("en"));
  return element("tr", {}, number(bytes), number(blocks), element("td", {}, details));
}

function draw() {
  const matches = matchingFrames();
  const rows = view.zoomed.rows.filter(([link]) => !query() || framesOf(link).some((frame) => matches.has(frame)));
  drawFlames(matches);
  byId("rows").replaceChildren(...rows.slice(0, view.rowLimit).map(tableRow));
  byId("more").hidden = rows.length <= view.rowLimit;
  byId("more").textContent = `Show more of the other ${rows.length - view.rowLimit} stacks`;
  const stacks = `${rows.length} ${rows.length === 1 ? "stack" : "stacks"}`;
  const hint = view.zoomed.parent ? "Click a bar above to zoom out." : "Click a bar to zoom in.";
  byId("status").textContent = rows.length ? `${size(sum(rows))} in ${stacks}. ${hint}` : "Nothing here.";
}

function zoom(node) {
  Object.assign(view, { zoomed: node, rowLimit: ROWS_AT_A_TIME });
  draw();
}

function showMeasure(measure) {
  view.measure = measure;
  for (const button of byId("measures").children) button.setAttribute("aria-pressed", button.value === measure);
  zoom(buildTree(view.process[measure] ?? []));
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
  showRemarks(process);
  const figure = ([name, bytes]) =>
    element("div", {}, element("dt", {}, name.replace("_", " ")), element("dd", {}, size(bytes)));
  byId("health").replaceChildren(...Object.entries(process.heap).map(figure));
  const measures = Object.keys(MEASURES).filter((measure) => process[measure]);
  const button = (value) =>
    element("button", { value, onclick: () => showMeasure(value) }, `${MEASURES[value]}: ${size(sum(process[value]))}`);
  byId("measures").replaceChildren(...measures.map(button));
  const first = process.ending ? ["direct_leaks", "indirect_leaks", "misjudged", "peak"] : measures;
  showMeasure(first.find((measure) => process[measure]?.length) ?? measures[0]);
}

const weight = (process) => sum(process.direct_leaks ?? process.misjudged ?? process.peak ?? []);
processes.sort((a, b) => weight(b) - weight(a));
byId("process").append(...processes.map((process) => new Option(`${process.pid}: ${process.command}`)));
byId("process").onchange = () => showProcess(processes[byId("process").selectedIndex]);
byId("search").oninput = () => zoom(view.zoomed);
byId("more").onclick = () => {
  view.rowLimit += ROWS_AT_A_TIME;
  draw();
};
showProcess(processes[0] ?? { heap: {}, paths: [] });
