// Sorting, searching, choosing and downloading the rows of the table.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function startListing(table) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const headings = [...table.tHead.rows[0].cells];
  const [search, subsetBox, panel] = ["search", "subset", "detail"].map(byId);
  const subset = new Set(data.subset);
  const texts = rows.map((row, i) =>
    [...[...row.cells].map((cell) => cell.textContent), ...data.labels.map((j) => data.fields[i][j] ?? "")]
      .join("\n")
      .toLowerCase());
  const buttonOf = (i) => rows[i].querySelector("button");
  let order = rows.map((_, i) => i);
  let shown = order;
  let chosen = 0;
  let tabStop = 0;

  function refresh() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const wanted = (i) => !subsetBox?.checked || subset.has(i);
    shown = order.filter((i) => wanted(i) && words.every((word) => texts[i].includes(word)));
    body.replaceChildren(...shown.map((i) => rows[i]));
    const total = `${rows.length.toLocaleString("en")} row${rows.length === 1 ? "" : "s"}`;
    byId("count").textContent =
      shown.length < rows.length ? `${shown.length.toLocaleString("en")} of ${total}` : total;
    table.parentElement.scrollTop = 0;
    moveTabStop();
  }

  // The rows are one stop for Tab; the arrow keys move among them.
  function moveTabStop() {
    if (!panel || !shown.length) return;
    buttonOf(tabStop).tabIndex = -1;
    tabStop = shown.includes(chosen) ? chosen : shown[0];
    buttonOf(tabStop).tabIndex = 0;
  }

  function sortBy(column) {
    const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const heading of headings) heading.removeAttribute("aria-sort");
    headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const ranks = data.ranks[column];
    const key = (i) => (ranks[i] === null ? rows.length : sign * ranks[i]);
    order = rows.map((_, i) => i).sort((i, j) => key(i) - key(j));
    refresh();
  }

  function allColumns(i, open) {
    const short = (text, j) =>
      data.labels.includes(j) || !Number.isFinite(+text) ? text : String(Number((+text).toPrecision(6)));
    const facts = data.fields[i].map((text, j) =>
      text !== null && html("div", {}, html("dt", {}, data.header[j]), html("dd", {}, short(text, j))));
    return html("details", open ? { open: "" } : {},
      html("summary", {}, "All columns"), html("dl", { class: "facts columns" }, facts));
  }

  function choose(i) {
    rows[chosen].classList.remove("chosen");
    buttonOf(chosen).removeAttribute("aria-current");
    chosen = i;
    rows[i].classList.add("chosen");
    buttonOf(i).setAttribute("aria-current", "true");
    moveTabStop();
    for (const spot of document.querySelectorAll(".spot")) {
      spot.classList.toggle("chosen", Number(spot.dataset.row) === i);
    }
    const detail = data.details[i];
    const open = panel.querySelector("details")?.open ?? !detail;
    const badge = detail?.verdict && html("span", { class: "badge", "data-kind": detail.verdict[0] }, detail.verdict);
    panel.replaceChildren(html("div", {},
      html("h3", {}, html("span", {}, data.names[i]), badge),
      detail ? strataOf(detail, panel.clientWidth - 26) : html("p", { class: "summary" }, data.noDetail),
      allColumns(i, open)));
    const leading = panel.querySelector(".leading");
    if (leading) panel.querySelector(".scroll").scrollTop = Math.max(leading.offsetTop - 250, 0);
  }

  function onKey(event) {
    const here = shown.indexOf(rows.indexOf(event.target.closest("tr")));
    const moves = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: rows.length, Home: -rows.length };
    if (!Object.hasOwn(moves, event.key)) return;
    event.preventDefault();
    choose(shown[Math.min(Math.max(here + moves[event.key], 0), shown.length - 1)]);
    buttonOf(chosen).focus();
  }

  function download() {
    const field = (text) => (/[",\r\n]/.test(text ?? "") ? `"${text.replaceAll('"', '""')}"` : text ?? "");
    const lines = [data.header, ...shown.map((i) => data.fields[i])].map((row) => row.map(field).join(","));
    // Without the byte-order mark, Excel would not take the file for UTF-8.
    const file = new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" });
    const link = html("a", { href: URL.createObjectURL(file), download: "fastmh-table.csv" });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  search.addEventListener("input", refresh);
  subsetBox?.addEventListener("change", refresh);
  byId("download").addEventListener("click", download);
  headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
  // Paper shows no search box, so a search must not leave rows off it.
  addEventListener("beforeprint", () => body.replaceChildren(...order.map((i) => rows[i])));
  addEventListener("afterprint", refresh);
  refresh();
  if (!panel) return;

  body.addEventListener("keydown", onKey);
  body.addEventListener("click", (event) => {
    const i = rows.indexOf(event.target.closest("tr"));
    if (i < 0) return;
    choose(i);
    buttonOf(i).focus({ preventScroll: true });
    if (panel.getBoundingClientRect().top > innerHeight - 160) table.parentElement.scrollIntoView();
  });
  search.addEventListener("keydown", (event) => {
    if (!shown.length || !["Enter", "ArrowDown"].includes(event.key)) return;
    event.preventDefault();
    choose(shown[0]);
    buttonOf(chosen).focus();
  });
  for (const spot of document.querySelectorAll(".spot")) {
    const i = Number(spot.dataset.row);
    spot.title = data.names[i];
    spot.addEventListener("click", () => {
      choose(i);
      if (shown.includes(i)) table.parentElement.scrollTop = rows[i].offsetTop - 100;
      panel.scrollIntoView({ block: "nearest" });
    });
  }
  byId("classes")?.addEventListener("click", (event) => {
    const cell = event.target.closest("[data-row]");
    if (!cell) return;
    choose(Number(cell.dataset.row));
    panel.scrollIntoView({ block: "start" });
  });
  choose(0);
}

function printedCurves(i) {
  const { curves, summary, figures } = data.details[i] ?? {};
  return html("div", { class: "card" },
    html("h3", {}, data.names[i]),
    html("p", {}, summary ?? data.noDetail),
    figures && html("p", { class: "note" }, figures),
    curves && html("p", {}, curves.groups.map((name) => html("span", { class: "key" }, name))),
    curves && curveChart(curves, 440));
}

for (const forest of data.forests) {
  byId("forests").append(html("div", { class: "card" }, html("h3", {}, forest.measure), strataOf(forest, 0)));
}
if (byId("listing")) startListing(byId("listing"));
for (const filter of document.querySelectorAll(".filter")) {
  const rows = [...filter.closest(".card").querySelector("tbody").rows];
  filter.addEventListener("input", () => {
    const text = filter.value.trim().toLowerCase();
    for (const row of rows) row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(text));
  });
  addEventListener("beforeprint", () => {
    filter.value = "";
    for (const row of rows) row.hidden = false;
  });
}

// What only paper shows is made when it is first needed.
function prepareForPaper() {
  const flagged = byId("flagged");
  if (flagged && !flagged.querySelector(".card")) flagged.append(...data.curvesPrinted.map(printedCurves));
  for (const details of document.querySelectorAll("#run details")) details.open = true;
}

const paper = matchMedia("print");
paper.addEventListener("change", prepareForPaper);
addEventListener("beforeprint", prepareForPaper);
if (paper.matches) prepareForPaper();
