// The style of every plot, and the drawing of those whose Plotly figure is the JSON inside them.
"use strict";

const BLUE = "#0072b2", VERMILION = "#d55e00", GREEN = "#009e73", PURPLE = "#cc79a7", ORANGE = "#e69f00";
const INK = "#1c2730", GREY = "#7b8790";
const NARROW = matchMedia("(max-width: 700px)").matches;
const AXIS = {
  gridcolor: "#e9edf0", linecolor: "#aab6bf", zerolinecolor: GREY, showline: true, automargin: true,
  exponentformat: "none", minorloglabels: "complete", title: { standoff: NARROW ? 4 : 10 },
};
const TEMPLATE = { layout: {
  font: { family: getComputedStyle(document.body).fontFamily, size: NARROW ? 11 : 12, color: INK },
  margin: { l: NARROW ? 40 : 60, r: 12, t: 30, b: 46 },
  legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
  hoverlabel: { bgcolor: "white", font: { color: INK } },
  modebar: { orientation: "v" },
  // A finger must scroll the page, until a tool of the plot is chosen.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  xaxis: AXIS, yaxis: AXIS,
} };
const CONFIG = {
  responsive: true, displaylogo: false, showTips: false, doubleClick: "autosize",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};

function takeFigure(plot) {
  const figure = JSON.parse(plot.textContent);
  plot.replaceChildren();
  return figure;
}

for (const plot of document.querySelectorAll(".plot:not(#hydrograph)")) {
  const { data, layout } = takeFigure(plot);
  Plotly.newPlot(plot, data, { template: TEMPLATE, ...layout }, CONFIG);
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
