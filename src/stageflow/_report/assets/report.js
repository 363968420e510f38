// Draws each plot from the JSON inside it, and filters the list of stations.
"use strict";

const BLUE = "#0072b2", INK = "#1c2730";
const AXIS = {
  gridcolor: "#e9edf0", linecolor: "#aab6bf", zerolinecolor: "#7b8790", showline: true, automargin: true,
  exponentformat: "none", minorloglabels: "complete", title: { standoff: 10 },
};
const TEMPLATE = { layout: {
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
  margin: { l: 60, r: 12, t: 30, b: 46 },
  legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
  hoverlabel: { bgcolor: "white", font: { color: INK } },
  modebar: { orientation: "v" },
  xaxis: AXIS, yaxis: AXIS,
} };
const CONFIG = {
  responsive: true, displaylogo: false, showTips: false, doubleClick: "autosize",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};
const COLUMNS_DRAWN = 1500;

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
function rowsBetween({ time, discharge }, from, until) {
  let first = 0, last = time.length - 1;
  while (first < last && time[first + 1] <= from) first++;
  while (last > first && time[last - 1] >= until) last--;
  const run = last - first < 3 * COLUMNS_DRAWN ? 1 : Math.ceil((last - first) / COLUMNS_DRAWN);
  const rows = new Set([first, last]);
  for (let start = first; start <= last; start += run) {
    let high, low, absent;
    for (let i = start; i < start + run && i <= last; i++) {
      if (Number.isNaN(discharge[i])) absent ??= i;
      else {
        if (!(discharge[i] <= discharge[high])) high = i;
        if (!(discharge[i] >= discharge[low])) low = i;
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

function flowTraces(record, flagNames, rows) {
  const { time, discharge, uncertainty, flags } = record;
  const y = rows.map((i) => (Number.isNaN(discharge[i]) ? null : discharge[i]));
  const text = rows.map((i) => (uncertainty[i] >= 0 ? ` ± ${uncertainty[i].toFixed(1)} %` : "")
    + Object.entries(flagNames).filter(([bit]) => flags[i] & bit).map(([, name]) => `<br>${name}`).join(""));
  const line = {
    x: rows.map((i) => stamp(time[i])), y, text, name: "discharge", mode: "lines",
    line: { color: BLUE, width: 1.2, simplify: false },
    hovertemplate: "%{x|%Y-%m-%d %H:%M}<br><b>%{y:.4~r} m³/s</b>%{text}<extra></extra>",
  };
  // A value between two breaks makes no line, and may be the peak.
  const alone = y.map((_, n) => n).filter((n) => y[n] !== null && y[n - 1] == null && y[n + 1] == null);
  const dots = {
    x: alone.map((n) => line.x[n]), y: alone.map((n) => y[n]), mode: "markers",
    marker: { color: BLUE, size: 4 }, showlegend: false, hoverinfo: "skip",
  };
  const band = {
    ...bandOf(record, rows), name: "95 % band", mode: "lines", fill: "toself",
    fillcolor: "rgba(86,180,233,0.45)", line: { width: 0 }, hoverinfo: "skip",
  };
  return [band, line, dots];
}

// Each flag has a row of its own, so that none is told by its colour. The markers keep a short spell visible.
function spellTrace({ name, spans }) {
  const colour = name === "No records" || name === "Adjusted" ? "#7b8790" : "#d55e00";
  return {
    x: spans.flatMap(([start, end]) => [stamp(start), stamp(end), null]), y: spans.flatMap(() => [name, name, name]),
    yaxis: "y2", mode: "lines+markers", line: { color: colour, width: 10 }, showlegend: false,
    marker: { symbol: "line-ns", size: 7, line: { color: colour, width: 1.5 } },
    hovertemplate: "%{y}<br>%{x|%Y-%m-%d %H:%M}<extra></extra>",
  };
}

async function drawHydrograph(plot, { record: packed, flags, spells }) {
  const record = {
    time: unpack(packed.time, Float64Array), flags: unpack(packed.flags, Uint16Array),
    discharge: unpack(packed.discharge, Float32Array), uncertainty: unpack(packed.uncertainty, Float32Array),
  };
  const spellTraces = spells.map(spellTrace);
  const traces = (from, until) => [...flowTraces(record, flags, rowsBetween(record, from, until)), ...spellTraces];
  const strip = 20 * spells.length, height = 330 + strip;
  const ends = [record.time[0], record.time.at(-1), ...spells.flatMap(({ spans }) => spans.flat())];
  const [start, end] = [Math.min(...ends), Math.max(...ends)];
  const margin = (end - start) / 200 || 3.6e6;
  const whole = () => ({ autorange: false, range: [stamp(start - margin), stamp(end + margin)] });
  plot.style.height = `${height + 76}px`;
  await Plotly.newPlot(plot, traces(-Infinity, Infinity), {
    template: TEMPLATE, showlegend: true, hovermode: "closest", hoverdistance: 40,
    xaxis: { title: { text: "Time (UTC)" }, type: "date", anchor: strip ? "y2" : "y", ...whole() },
    yaxis: {
      title: { text: "Discharge (m³/s)" }, domain: [strip ? (strip + 14) / height : 0, 1],
      rangemode: "tozero", fixedrange: true,
    },
    ...(strip && { yaxis2: {
      domain: [0, strip / height], type: "category", range: [spells.length - 0.5, -0.5], dtick: 1, fixedrange: true,
    } }),
  }, CONFIG);
  // The discharge axis follows what is in view, since only that is drawn.
  plot.on("plotly_relayout", () => {
    const { xaxis } = plot.layout;
    if (xaxis.autorange) Object.assign(xaxis, whole());
    Plotly.react(plot, traces(...xaxis.range.map(instant)), plot.layout, CONFIG);
  });
}

for (const plot of document.querySelectorAll(".plot")) {
  const figure = JSON.parse(plot.textContent);
  plot.replaceChildren();
  if (figure.record) drawHydrograph(plot, figure);
  else Plotly.newPlot(plot, figure.data, { template: TEMPLATE, ...figure.layout }, CONFIG);
}

for (const box of document.querySelectorAll("input[data-axis]")) {
  const { plot, axis } = box.dataset;
  box.checked = false;
  box.addEventListener("change", () =>
    Plotly.relayout(plot, {
      [`${axis}.type`]: box.checked ? "log" : "linear", [`${axis}.dtick`]: box.checked ? "D2" : null,
      [`${axis}.autorange`]: true,
    }));
}

document.getElementById("filter")?.addEventListener("input", ({ target }) => {
  const wanted = target.value.trim().toLowerCase();
  for (const station of document.querySelectorAll("#stations tbody")) {
    station.hidden = !station.dataset.words.toLowerCase().includes(wanted);
  }
});
