// Filters, sorts and pages the list of stations. The map, which needs plots.js, shows those that the filters find.
"use strict";

const element = (id) => document.getElementById(id);
const table = element("stations"), pageSize = Number(table.dataset.pageSize);
const stations = [...table.tBodies].map((body, urgency) => ({
  body, urgency, ...JSON.parse(body.dataset.order), link: body.querySelector("a"),
  statuses: body.dataset.status.split(" "), words: body.dataset.words.toLowerCase(),
}));
const map = element("map") && takeFigure(element("map"));
const alphabet = new Intl.Collator("en", { numeric: true });
let found = stations, page = 0;

function matching() {
  const words = element("filter").value.toLowerCase().split(/\s+/);
  const status = element("status").value, catchment = element("catchment").value;
  return stations.filter((one) => words.every((word) => one.words.includes(word))
    && (!status || one.statuses.includes(status)) && (!catchment || one.body.dataset.catchment === catchment));
}

// A station without the figure comes last in either order.
function sortFound() {
  const key = element("sort").value, order = Number(element("order").value);
  found.sort(({ [key]: a }, { [key]: b }) => (a === null || b === null
    ? (a === null) - (b === null)
    : order * (typeof a === "string" ? alphabet.compare(a, b) : a - b)));
  for (const heading of table.querySelectorAll("th[data-sort]")) {
    heading.ariaSort = heading.dataset.sort !== key ? "none" : order > 0 ? "ascending" : "descending";
  }
  showPage(0);
}

function showPage(number) {
  page = number;
  const first = page * pageSize, shown = found.slice(first, first + pageSize);
  for (const { body } of stations) body.hidden = true;
  for (const { body } of shown) table.appendChild(body).hidden = false;
  const [from, to, all] = [first + 1, first + shown.length, found.length].map((n) => n.toLocaleString("en"));
  element("shown").value = shown.length ? `${from} to ${to} of ${all}` : "No station matches";
  element("previous").disabled = page === 0;
  element("next").disabled = first + pageSize >= found.length;
}

function drawMap() {
  const placed = found.filter((one) => map.places[one.urgency]), few = placed.length <= (NARROW ? 12 : 40);
  const label = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");  // Plotly reads tags
  const reaches = placed.map((one) => map.places[one.urgency]).filter((place) => place[2] !== null);
  const along = (axis) => reaches.flatMap((place) => [place[axis], map.places[place[2]][axis], null]);
  const data = [{ x: along(0), y: along(1), mode: "lines", line: { color: "#9cc9e4", width: 1.5 }, hoverinfo: "skip", showlegend: false }];
  for (const [status, name, color, symbol] of [
    ["sound", "needs no attention", BLUE, "circle"], ["check", "check", ORANGE, "diamond"], ["act", "act", VERMILION, "square"],
  ]) {
    const own = placed.filter((one) => one.statuses.includes(status));
    data.push({
      x: own.map((one) => map.places[one.urgency][0]), y: own.map((one) => map.places[one.urgency][1]), name,
      text: own.map((one) => label(one.id)), hovertext: own.map((one) => label(one.link.textContent)), hoverinfo: "text",
      customdata: own.map((one) => one.urgency), mode: few ? "markers+text" : "markers", textposition: "top center",
      marker: { color, symbol, size: few ? 11 : status === "sound" ? 4 : 7 }, cliponaxis: !few,
    });
  }
  const degrees = { ticksuffix: "°", zeroline: false, mirror: true };
  return Plotly.react("map", data, {
    template: TEMPLATE, showlegend: true, hovermode: "closest", plot_bgcolor: "#f8fafb",
    xaxis: { title: { text: "Longitude (east)" }, ...degrees },
    yaxis: { title: { text: "Latitude (north)" }, scaleanchor: "x", scaleratio: map.stretch, ...degrees },
  }, { ...CONFIG, modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]] });
}

function choose() {
  found = matching();
  sortFound();
  if (map) drawMap();
}

for (const id of ["filter", "status", "catchment"]) element(id).addEventListener("input", choose);
for (const id of ["sort", "order"]) element(id).addEventListener("input", sortFound);
element("choices").addEventListener("submit", (event) => event.preventDefault());
for (const heading of table.querySelectorAll("th[data-sort]")) {
  heading.addEventListener("click", () => {
    element("order").value = heading.ariaSort === "ascending" ? "-1" : "1";
    element("sort").value = heading.dataset.sort;
    sortFound();
  });
}
for (const [id, step] of [["previous", -1], ["next", 1]]) {
  element(id).addEventListener("click", () => {
    showPage(page + step);
    table.scrollIntoView();
  });
}

choose();
if (map) element("map").on("plotly_click", ({ points }) => stations[points[0].customdata].link.click());
// Coming back to the page, the browser restores the choices after this script has run.
if (performance.getEntriesByType("navigation")[0]?.type !== "navigate") addEventListener("pageshow", () => setTimeout(choose));
