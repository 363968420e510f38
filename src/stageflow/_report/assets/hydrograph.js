// Discharge over stage, with strips of flags beneath. Only what the zoom can show is drawn. Needs plots.js.
"use strict";

const COLUMNS_DRAWN = 1500, DAY = 864e5, WHEN = "%{x|%Y-%m-%d %H:%M}";
const STRIP_COLOURS = {
  approved: GREEN, edit: PURPLE, correction: GREY, estimate: ORANGE, plain: GREY, doubt: VERMILION, finding: BLUE,
};
const SHADES = { approved: "rgba(0,158,115,0.07)", edit: "rgba(204,121,167,0.25)" };

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// Plotly takes a time without a zone as it is written, whatever the reader's own zone.
const stamp = (time) => new Date(time).toISOString().slice(0, -1);

function instant(text) {
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text.split(/[- :T]/).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) + 1000 * second;
}

// The rows to draw between two times: in each column of the plot, the highest, the lowest and one break.
function rowsBetween(time, values, from, until) {
  let first = 0, last = time.length - 1;
  while (first < last && time[first + 1] <= from) first++;
  while (last > first && time[last - 1] >= until) last--;
  const run = last - first < 3 * COLUMNS_DRAWN ? 1 : Math.ceil((last - first) / COLUMNS_DRAWN);
  const rows = new Set([first, last]);
  for (let start = first; start <= last; start += run) {
    let high, low, absent;
    for (let i = start; i < start + run && i <= last; i++) {
      if (Number.isNaN(values[i])) absent ??= i;
      else {
        if (!(values[i] <= values[high])) high = i;
        if (!(values[i] >= values[low])) low = i;
      }
    }
    for (const row of [high, low, absent]) if (row !== undefined) rows.add(row);
  }
  return [...rows].sort((a, b) => a - b);
}

// One closed outline for each stretch that has an uncertainty.
function bandOf({ time, discharge, uncertainty }, rows) {
  const x = [], y = [];
  let stretch = [];
  for (const row of [...rows, -1]) {
    if (uncertainty[row] >= 0) { stretch.push(row); continue; }
    if (!stretch.length) continue;
    for (const side of [1, -1]) {
      for (const i of side > 0 ? stretch : stretch.reverse()) {
        x.push(stamp(time[i]));
        y.push(discharge[i] * Math.max(1 + (side * uncertainty[i]) / 100, 0.01));
      }
    }
    x.push(null);
    y.push(null);
    stretch = [];
  }
  return { x, y };
}

// A line through `rows`, and dots for the values between two breaks, which make no line and may be the peak.
function lineOf(time, values, rows, colour, style) {
  const x = rows.map((i) => stamp(time[i])), y = rows.map((i) => (Number.isNaN(values[i]) ? null : values[i]));
  const alone = y.map((_, n) => n).filter((n) => y[n] !== null && y[n - 1] == null && y[n + 1] == null);
  return [
    { x, y, mode: "lines", line: { color: colour, width: 1.2, simplify: false }, ...style },
    {
      x: alone.map((n) => x[n]), y: alone.map((n) => y[n]), yaxis: style.yaxis, mode: "markers",
      marker: { color: colour, size: 4 }, showlegend: false, hoverinfo: "skip",
    },
  ];
}

function recordTraces({ record, flags: flagNames, estimated, units }, from, until) {
  const { time, stage, discharge, uncertainty, flags } = record;
  const flowRows = rowsBetween(time, discharge, from, until), stageRows = rowsBetween(time, stage, from, until);
  const flagged = (i) => Object.entries(flagNames).map(([bit, name]) => (flags[i] & bit ? `<br>${name}` : "")).join("");
  const doubt = (i) => (uncertainty[i] >= 0 ? ` ± ${uncertainty[i].toFixed(1)} %` : "");
  const level = (i) => (Number.isNaN(stage[i]) ? "" : `<br>at ${stage[i].toFixed(3)} ${units.stage}`);
  const guessed = flowRows.map((i) => (flags[i] & estimated && !Number.isNaN(discharge[i]) ? discharge[i] : null));
  return [
    {
      ...bandOf(record, flowRows), name: "95 % band", mode: "lines", fill: "toself",
      fillcolor: "rgba(86,180,233,0.45)", line: { width: 0 }, hoverinfo: "skip",
    },
    ...lineOf(time, discharge, flowRows, BLUE, {
      name: "discharge", yaxis: "y", text: flowRows.map((i) => doubt(i) + level(i) + flagged(i)),
      hovertemplate: `${WHEN}<br><b>%{y:.4~r} ${units.discharge}</b>%{text}<extra></extra>`,
    }),
    {
      x: flowRows.map((i) => stamp(time[i])), y: guessed, name: "estimated", mode: "lines", hoverinfo: "skip",
      line: { color: ORANGE, width: 2.5 }, visible: guessed.some((value) => value !== null),
    },
    ...lineOf(time, stage, stageRows, INK, {
      name: "stage", yaxis: "y2", text: stageRows.map(flagged),
      hovertemplate: `${WHEN}<br><b>%{y:.3f} ${units.stage}</b>%{text}<extra></extra>`,
    }),
  ];
}

// Those of `points` that are in view, so that the axes follow the view.
function markerTrace(points, column, unit, from, until, style) {
  const rows = points.time.map((_, i) => i).filter((i) => from <= points.time[i] && points.time[i] <= until);
  return {
    x: rows.map((i) => stamp(points.time[i])), y: rows.map((i) => points[column][i]),
    text: rows.map((i) => points.text?.[i] ?? "Excluded"), yaxis: column === "stage" ? "y2" : "y", mode: "markers",
    hovertemplate: `%{text}<br>${WHEN}<br><b>%{y:.6~r} ${unit}</b><extra></extra>`, ...style,
  };
}

function markerTraces({ gaugings, visits, excluded, units }, from, until) {
  const gauging = {
    name: "gaugings", legendgroup: "gaugings", cliponaxis: false,
    marker: { color: "white", size: NARROW ? 5 : 7, line: { color: VERMILION, width: 1.6 } },
  };
  return [
    markerTrace(excluded, "stage", units.stage, from, until, { name: "excluded", marker: { color: "#aab6bf", size: 3 } }),
    markerTrace(gaugings, "discharge", units.discharge, from, until, gauging),
    markerTrace(gaugings, "stage", units.stage, from, until, { ...gauging, showlegend: false }),
    markerTrace(visits, "stage", units.stage, from, until, {
      name: "visits", cliponaxis: false, marker: { symbol: "diamond", color: GREEN, size: NARROW ? 6 : 9 },
    }),
  ];
}

// Each strip has a row of its own, so that none is told by its colour. The markers keep a short span visible.
function stripTrace({ name, kind, spans, text }) {
  const color = STRIP_COLOURS[kind];
  return {
    x: spans.flatMap(([start, end]) => [stamp(start), stamp(end), null]), y: spans.flatMap(() => [name, name, name]),
    text: spans.flatMap((_, n) => Array(3).fill(text?.[n] ?? name)),
    yaxis: "y3", mode: "lines+markers", line: { color, width: NARROW ? 6 : 10 }, showlegend: false,
    marker: { symbol: "line-ns", size: NARROW ? 4 : 7, line: { color, width: 1.5 } },
    hovertemplate: `%{text}<br>${WHEN}<extra></extra>`,
  };
}

function shadesOf(strips) {
  return strips.filter(({ kind }) => SHADES[kind]).flatMap(({ kind, spans }) => spans.map(([start, end]) => ({
    type: "rect", x0: stamp(start), x1: stamp(end), yref: "paper", y0: 0, y1: 1,
    fillcolor: SHADES[kind], line: { width: 0 }, layer: "below",
  })));
}

// The three panels, from the top down, and the height in pixels that they need.
function panelsOf({ strips, units }) {
  const gap = 16, strip = (NARROW ? 26 : 20) * strips.length, stageFoot = strip && strip + gap;
  const flowFoot = stageFoot + 150 + gap, height = flowFoot + (NARROW ? 200 : 270);
  const axes = {
    yaxis: { title: { text: `Discharge (${units.discharge})` }, domain: [flowFoot / height, 1], rangemode: "tozero" },
    yaxis2: {
      title: { text: `Stage (${units.stage})` }, domain: [stageFoot / height, (flowFoot - gap) / height], zeroline: false,
    },
  };
  if (strip) {
    axes.yaxis3 = {
      domain: [0, strip / height], type: "category", range: [strips.length - 0.5, NARROW ? -0.8 : -0.5], dtick: 1,
      ticklabelposition: NARROW ? "inside top" : "outside",
    };
  }
  for (const axis of Object.values(axes)) axis.fixedrange = true;
  return [axes, height];
}

function addZoomButtons(plot, [start, end]) {
  const buttons = Object.assign(document.createElement("nav"), { className: "zooms" });
  for (const [textContent, days] of [["Last 30 days", 30], ["Last year", 365], ["All", Infinity]]) {
    if (days < Infinity && days * DAY >= end - start) continue;
    const view = days < Infinity ? { "xaxis.range": [stamp(end - days * DAY), stamp(end)] } : { "xaxis.autorange": true };
    const onclick = () => Plotly.relayout(plot, view);
    buttons.append(Object.assign(document.createElement("button"), { className: "button", textContent, onclick }));
  }
  plot.before(buttons);
}

// A click on a finding shows its span, with as much again on each side, or at least half a day.
function zoomToFindings(plot) {
  for (const link of document.querySelectorAll("a[data-span]")) {
    const [start, end] = link.dataset.span.split(" ").map(Number), margin = Math.max(end - start, DAY / 2);
    link.onclick = () => { Plotly.relayout(plot, { "xaxis.range": [stamp(start - margin), stamp(end + margin)] }); };
  }
}

// An edit's `from` and `until` for the readings between two times. `until` is the first reading left alone.
// A thinned record lacks some readings, so there both are rounded up to the minute.
function editSpan({ record: { time }, thinned }, from, until) {
  const next = (moment) => (!thinned && time.find((one) => one >= moment)) || Math.ceil(moment / 6e4) * 6e4;
  return [next(from), next(Math.min(until, time.at(-1)) + 1)];
}

// Shows the edit for a span that was dragged over, or hides it if there is no span.
function offerEdit(span) {
  const form = document.getElementById("edit"), { method, reason, copy } = form.elements;
  const text = form.querySelector("pre"), utc = (time) => new Date(time).toISOString().replace(".000", "");
  form.hidden = !span || span[0] >= span[1];
  if (form.hidden) return;
  form.oninput = () => {
    copy.textContent = "Copy";
    text.textContent = `[[station.edit]]\naction = "${method.value}"\nfrom = ${utc(span[0])}\n`
      + `until = ${utc(span[1])}\nreason = ${JSON.stringify(reason.value.trim() || reason.placeholder)}\n`;
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    getSelection().selectAllChildren(text); // a page that may not use the clipboard leaves the text selected
    navigator.clipboard?.writeText(text.textContent).then(() => { copy.textContent = "Copied"; }, () => {});
  };
  form.oninput();
}

async function drawHydrograph(plot) {
  const figure = takeFigure(plot), { time, flags, ...levels } = figure.record;
  figure.record = { time: unpack(time, Float64Array), flags: unpack(flags, Uint32Array) };
  for (const [name, text] of Object.entries(levels)) figure.record[name] = unpack(text, Float32Array);
  const strips = figure.strips.map(stripTrace);
  const traces = (from, until) => [...recordTraces(figure, from, until), ...markerTraces(figure, from, until), ...strips];
  const [start, end] = figure.span, margin = (end - start) / 200 || 3.6e6;
  const whole = () => ({ autorange: false, range: [stamp(start - margin), stamp(end + margin)] });
  const [axes, height] = panelsOf(figure);
  plot.style.height = `${height + (NARROW ? 110 : 76)}px`;
  addZoomButtons(plot, figure.span);
  zoomToFindings(plot);
  await Plotly.newPlot(plot, traces(-Infinity, Infinity), {
    template: TEMPLATE, showlegend: true, hovermode: "closest", hoverdistance: 40, shapes: shadesOf(figure.strips),
    xaxis: { title: { text: "Time (UTC)" }, type: "date", anchor: strips.length ? "y3" : "y2", ...whole() }, ...axes,
  }, CONFIG);
  // The other axes follow what is in view, since only that is drawn.
  plot.on("plotly_relayout", (change) => {
    const { xaxis } = plot.layout;
    if ("xaxis.range[0]" in change && plot.layout.dragmode !== "pan") {
      offerEdit(editSpan(figure, ...xaxis.range.map(instant)));
    } else if (Object.keys(change).some((key) => key.startsWith("xaxis."))) offerEdit(null);
    if (xaxis.autorange) Object.assign(xaxis, whole());
    Plotly.react(plot, traces(...xaxis.range.map(instant)), plot.layout, CONFIG);
  });
}

document.querySelectorAll("#hydrograph").forEach(drawHydrograph);
