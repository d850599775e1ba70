// Draws the report's charts, zooms them together, and shows finer data once few enough steps are in sight.
"use strict";

const views = JSON.parse(document.getElementById("data").textContent);
const charts = [...document.querySelectorAll("[data-chart]")];
const PIXELS_PER_STEP = 3;

function show(range) {
  const inSight = (view) => view.times.filter((time) => !range || (time >= range[0] && time <= range[1])).length;
  const view = views.find((each) => inSight(each) * PIXELS_PER_STEP <= charts[0].clientWidth) ?? views.at(-1);
  for (const label of document.querySelectorAll(".resolution")) label.textContent = view.title && `${view.title}.`;
  return Promise.all(charts.map((element) => drawChart(element, view, range && [...range])));
}

show().then(() => {
  for (const element of charts) {
    element.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) show();
      else if (change["xaxis.range[0]"]) show([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
    });
  }
  document.body.dataset.drawn = "yes";
});

// A printed page has its own width, and the browser sends no resize event for it.
matchMedia("print").addEventListener("change", () => {
  for (const element of charts) Plotly.relayout(element, { autosize: true });
});
