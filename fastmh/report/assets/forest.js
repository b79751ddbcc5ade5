"use strict";
// Draws one result's strata. Every number comes ready-made, and labels only ever become text nodes.

function fillNode(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat(2)) if (child || child === 0) node.append(child);
  return node;
}

function html(tag, attributes, ...children) {
  return fillNode(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return fillNode(node, attributes, children);
}

const ROW_HEIGHT = 26;
const MIDDLE = ROW_HEIGHT / 2;
const onAxis = (place) => place !== null && place >= 0 && place <= 1;
const percent = (place) => `${100 * Math.min(Math.max(place, 0), 1)}%`;
const at = (place, shape) => svg("svg", { x: percent(place), y: MIDDLE, overflow: "visible" }, shape);

function upright(place, kind) {
  const x = percent(place);
  return onAxis(place) && svg("line", { class: kind, x1: x, x2: x, y1: 0, y2: ROW_HEIGHT });
}

function arrow(place, kind, size) {
  const back = place > 1 ? -1.6 * size : 1.6 * size;
  return at(place, svg("polygon", { class: kind, points: `0,0 ${back},${size} ${back},${-size}` }));
}

function stratumMarks([estimate, low, high], share) {
  if (estimate === null) return [];
  const ends = { x1: percent(low), x2: percent(high), y1: MIDDLE, y2: MIDDLE };
  const limits = (kind) => low !== null && svg("line", { class: kind, ...ends });
  const cuts = [estimate >= 0 && low < 0 && arrow(low, "cut", 3), estimate <= 1 && high > 1 && arrow(high, "cut", 3)];
  if (!onAxis(estimate)) return [limits("limits exact"), ...cuts, arrow(estimate, "hollow", 5)];
  const side = Math.max(3, 14 * Math.sqrt(share));
  const square = { class: "mark", x: -side / 2, y: -side / 2, width: side, height: side };
  return [limits("limits"), ...cuts, at(estimate, svg("rect", square))];
}

function diamond([estimate, low, high], kind) {
  if (estimate === null) return [];
  if (!onAxis(estimate)) return [arrow(estimate, "hollow", 6)];
  const points = `${low},.5 ${estimate},.22 ${high},.5 ${estimate},.78`;
  const stretched = { viewBox: "0 0 1 1", preserveAspectRatio: "none" };
  return [svg("svg", stretched, svg("polygon", { class: kind, points }))];
}

function forestTable(detail) {
  const track = (marks) => html("td", { class: "track" }, svg("svg", { "aria-hidden": true }, marks));
  const guides = () => [upright(detail.one, "one"), upright(detail.pooled[1][0], "centre")];
  const row = ([label, , words, counts, weight], marks, attributes = {}) =>
    html("tr", attributes,
      html("th", { scope: "row", class: "text" }, label),
      track([...guides(), ...marks]),
      html("td", { class: "text" }, words),
      html("td", {}, weight),
      [0, 1, 2, 3].map((cell) => html("td", {}, counts[cell])));
  const heading = (text, attributes = {}) => html("th", { scope: "col", ...attributes }, text);
  const ticks = detail.ticks.map(([text, place]) => [
    svg("line", { class: "one", x1: percent(place), x2: percent(place), y1: 0, y2: 5 }),
    svg("text", { x: percent(place), y: 19, "text-anchor": "middle" }, text),
  ]);
  const marked = (i) => (detail.verdict === "one stratum" && i === detail.leading ? { class: "leading" } : {});
  return html("table", { class: "forest" },
    html("thead", {},
      html("tr", {}, heading("", { colspan: 4 }), detail.headings.map(([side]) => heading(side, { colspan: 2 }))),
      html("tr", {},
        heading("Stratum", { class: "text" }),
        heading(`${detail.measure}, log scale`, { style: "text-align:center" }),
        heading(`Ratio (${detail.level} limits)`, { class: "text" }),
        heading("Weight"),
        detail.headings.map((side) => side.slice(1).map((text) => heading(text))))),
    html("tbody", {}, detail.strata.map((line, i) => row(line, stratumMarks(line[1], line[5]), marked(i)))),
    html("tfoot", {},
      row(detail.pooled, diamond(detail.pooled[1], "pooled")),
      row(detail.crude, diamond(detail.crude[1], "crude")),
      html("tr", {}, html("td", {}), track(ticks), html("td", { colspan: 6 }))));
}

function roundSteps(low, high, most) {
  const rough = (high - low || 1) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((times) => times * power).find((size) => size >= rough);
  const steps = [];
  for (let i = Math.ceil(low / step); i * step <= high + step / 1e6; i++) {
    steps.push(Number((i * step).toPrecision(10)));
  }
  return steps;
}

function curveChart(curves, width) {
  const [height, left, right, top, bottom] = [250, 52, 14, 12, 42];
  const { points, booklets } = curves;
  const levels = points.map((point) => point[0]);
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const highest = Math.ceil(Math.max(1, ...points.flatMap((point) => [point[1], point[3]])));
  const largest = Math.max(...points.flatMap((point) => [point[2], point[4]]));
  const x = (level) => left + (high > low ? (level - low) / (high - low) : 0.5) * (width - left - right);
  const y = (mean) => height - bottom - (mean / highest) * (height - top - bottom);
  const label = (text, place, anchor = "middle") => svg("text", { ...place, "text-anchor": anchor }, text);
  const lines = [...new Set(booklets ?? [0])].map((booklet) =>
    points.filter((_, i) => !booklets || booklets[i] === booklet));
  const group = (kind, mean) => svg("g", { class: kind },
    curves.joined && lines.map((line) =>
      svg("polyline", { points: line.map((point) => `${x(point[0])},${y(point[mean])}`).join(" ") })),
    points.map((point) => {
      const [cx, cy, r] = [x(point[0]), y(point[mean]), 1.5 + 4 * Math.sqrt(point[mean + 1] / largest)];
      if (kind === "reference") return svg("circle", { cx, cy, r });
      return svg("rect", { x: cx - 0.9 * r, y: cy - 0.9 * r, width: 1.8 * r, height: 1.8 * r });
    }));
  const whole = levels.every(Number.isInteger);
  const across = roundSteps(low, high, width / 60).filter((level) => !whole || Number.isInteger(level));
  const description = `${curves.up} by ${curves.across.toLowerCase()}, for each group`;
  return svg("svg", { class: "curves", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description },
    roundSteps(0, highest, 5).map((mean) => [
      svg("line", { class: "grid", x1: left, x2: width - right, y1: y(mean), y2: y(mean) }),
      label(mean, { x: left - 9, y: y(mean) + 4 }, "end"),
    ]),
    across.map((level) => label(level, { x: x(level), y: height - bottom + 19 })),
    label(curves.across, { x: (left + width - right) / 2, y: height - 4 }),
    label(curves.up, { transform: `translate(12 ${y(highest / 2)}) rotate(-90)` }),
    group("reference", 1),
    group("focal", 3));
}

function meansTable({ groups, labels, points }) {
  const headings = groups.flatMap((name) => [`${name}: mean`, `${name}: people`]);
  const cell = (value, i) => html("td", {}, i % 2 ? value.toLocaleString("en") : value.toFixed(2));
  return html("table", {},
    html("thead", {}, html("tr", {},
      html("th", { scope: "col", class: "text" }, "Stratum"),
      headings.map((text) => html("th", { scope: "col" }, text)))),
    html("tbody", {}, points.map((point, i) =>
      html("tr", {}, html("th", { scope: "row", class: "text" }, labels[i]), point.slice(1).map(cell)))));
}

function variantsOf({ rows: [header, ...rows], note }) {
  const cells = (tag, row) => row.map((text, i) => html(tag, i < 3 ? { class: "text" } : {}, text));
  const table = html("table", { class: "variants" },
    html("thead", {}, html("tr", {}, cells("th", header))),
    html("tbody", {}, rows.map((row) => html("tr", {}, cells("td", row)))));
  return [
    html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": "Variants" }, table),
    note && html("p", { class: "note" }, note),
  ];
}

function strataOf(detail, width) {
  const { curves } = detail;
  const table = detail.strata ? forestTable(detail) : meansTable(curves);
  return [
    detail.summary && html("p", { class: "summary" }, detail.summary),
    curves && [
      html("p", {}, curves.groups.map((name) => html("span", { class: "key" }, name)),
        html("span", { class: "note" }, "Larger marks hold more people.")),
      curveChart(curves, Math.min(Math.max(width, 280), 640)),
    ],
    html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": "Strata" }, table),
    detail.notes && html("p", { class: "note" }, detail.notes.join(" ")),
    detail.variants && variantsOf(detail.variants),
  ];
}
