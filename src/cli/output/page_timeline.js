
// Draws the timeline: live bytes as bands, one for each of the largest functions, under lines for the peak and RSS.

const BAND_COLOURS = ["#e8743b", "#5899da", "#19a979", "#945ecf", "#ed4a7b", "#d4b106"];
const REST_COLOUR = "#a8b0bb";
const MARGIN = { left: 64, right: 16, top: 8, bottom: 20 };

function shape(tag, attributes, text = "") {
  const made = document.createElementNS(byId("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

// In the unit that suits the whole run.
function duration(milliseconds, end) {
  const [length, unit] = [[3600000, "h"], [60000, "min"], [1000, "s"]].find(([each]) => end >= 2 * each) ?? [1, "ms"];
  return `${+(milliseconds / length).toFixed(2)} ${unit}`;
}

// Stacks with one label make one band. The last has all the rest.
function bandsOf(moments) {
  const bands = new Map();
  moments.forEach(([, , , , shares], index) => {
    for (const [link, bytes] of shares) {
      const frame = labelOf(link);
      const name = nameOf(frame);
      if (!bands.has(name)) bands.set(name, { name, place: frame[1], values: moments.map(() => 0) });
      bands.get(name).values[index] += bytes;
    }
  });
  const height = (band) => Math.max(...band.values);
  const largest = [...bands.values()].sort((a, b) => height(b) - height(a)).slice(0, BAND_COLOURS.length);
  for (const [index, band] of largest.entries()) band.colour = BAND_COLOURS[index];
  const rest = moments.map(([, live], index) => largest.reduce((left, band) => left - band.values[index], live));
  return [...largest, { name: "all other stacks", place: "", values: rest, colour: REST_COLOUR }];
}

function showMoment(moments, bands, index) {
  const [milliseconds, live, peak, resident] = moments[index];
  const item = (kind, colour, name, place, bytes) => {
    const swatch = element("span", { className: `swatch ${kind}` });
    swatch.style.background = colour;
    return element("li", { title: `${name}\n${place}` }, swatch, element("span", { className: "name" }, name), size(bytes));
  };
  byId("moment").textContent = `At ${duration(milliseconds, moments.at(-1)[0])}: ${size(live)} live`;
  byId("legend").replaceChildren(
    ...(resident ? [item("rss", "", "RSS", "", resident)] : []),
    item("peak", "", "peak since the moment before", "", peak),
    ...bands.map((band) => item("", band.colour, band.name, band.place, band.values[index])),
  );
}

// Round values from 0 to `end`, about five of them.
function ticks(end, steps) {
  const step = steps.find((each) => end / each <= 5) ?? end;
  return Array.from({ length: Math.floor(end / step) + 1 }, (_, index) => index * step);
}

const SIZE_STEPS = Array.from({ length: 60 }, (_, power) => 2 ** power);
const TIME_STEPS = [[1, 10, 100, 1000, 10000], [60000, 600000], [3600000, 36000000, 360000000]]
  .flat()
  .flatMap((step) => [step, 2 * step, 5 * step])
  .sort((a, b) => a - b);

function showTimeline(moments) {
  byId("timeline").hidden = moments.length < 2;
  if (moments.length < 2) return;
  const chart = byId("chart");
  const { width, height } = chart.getBoundingClientRect();
  const end = Math.max(moments.at(-1)[0], 1);
  const top = Math.max(1, ...moments.map(([, live, peak, resident]) => Math.max(live, peak, resident)));
  const x = (milliseconds) => MARGIN.left + (milliseconds / end) * (width - MARGIN.left - MARGIN.right);
  const y = (bytes) => height - MARGIN.bottom - (bytes / top) * (height - MARGIN.top - MARGIN.bottom);
  const points = (values) => values.map((bytes, index) => `${x(moments[index][0])},${y(bytes)}`);

  chart.replaceChildren();
  for (const bytes of ticks(top, SIZE_STEPS)) {
    chart.append(shape("line", { class: "grid", x1: x(0), x2: x(end), y1: y(bytes), y2: y(bytes) }));
    chart.append(shape("text", { x: x(0) - 6, y: y(bytes) + 4, "text-anchor": "end" }, size(bytes)));
  }
  for (const time of ticks(end, TIME_STEPS)) {
    chart.append(shape("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, duration(time, end)));
  }
  const bands = bandsOf(moments);
  let floor = moments.map(() => 0);
  for (const band of bands) {
    const ceiling = floor.map((bytes, index) => bytes + band.values[index]);
    chart.append(shape("polygon", { fill: band.colour, points: [...points(ceiling), ...points(floor).reverse()].join(" ") }));
    floor = ceiling;
  }
  chart.append(shape("polyline", { class: "peak", points: points(moments.map((moment) => moment[2])).join(" ") }));
  const residents = points(moments.map((moment) => moment[3])).filter((_, index) => moments[index][3]);
  chart.append(shape("polyline", { class: "rss", points: residents.join(" ") }));

  const cursor = chart.appendChild(shape("line", { class: "cursor", y1: y(0), y2: y(top) }));
  const pointAtBest = (merit) => {
    const index = moments.reduce((best, moment, each) => (merit(moment) > merit(moments[best]) ? each : best), 0);
    for (const name of ["x1", "x2"]) cursor.setAttribute(name, x(moments[index][0]));
    showMoment(moments, bands, index);
  };
  chart.onpointermove = (event) =>
    pointAtBest(([time]) => -Math.abs(x(time) - (event.clientX - chart.getBoundingClientRect().left)));
  pointAtBest(([, live]) => live);
}

