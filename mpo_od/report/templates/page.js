"use strict";
// Users' text reaches the page only through textContent, or escaped for plotly in Python.
const content = JSON.parse(document.getElementById("content").textContent);
const options = { responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };
const [BLUE, RED] = ["#0072b2", "#d00000"];
const colours = new Map(content.timeline?.colours);
const byId = (id) => document.getElementById(id);

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

function unpacked({ dtype, bdata, low = 0, step = 1 }) {
  const bytes = Uint8Array.from(atob(bdata), (letter) => letter.charCodeAt(0));
  const values = new { f4: Float32Array, u2: Uint16Array }[dtype](bytes.buffer);
  return Array.from(values, (value) => low + step * value);
}

function axis(text, more) {
  const frame = { showline: true, linecolor: "#444", zeroline: false, gridcolor: "#e6e6e6", exponentformat: "power" };
  return { title: { text, standoff: 6 }, ...frame, ...more };
}

function layout(more) {
  const font = { family: "system-ui, sans-serif", size: 13 };
  return { font, margin: { l: 75, r: 15, t: 10, b: 45 }, hovermode: "closest", ...more };
}

function drawResiduals(arc) {
  const plot = byId("arc-residuals");
  const series = arc.series ?? [];
  plot.hidden = byId("arc-caption").hidden = series.length === 0;
  if (plot.hidden) return Plotly.purge(plot);
  const labels = [...new Set(series.map((one) => one.label))];
  const [traces, axes, named] = [[], {}, new Set()];
  labels.forEach((label, row) => {
    const own = series.filter((one) => one.label === label);
    const yaxis = row ? `y${row + 1}` : "y";
    const sizes = own.flatMap((one) => unpacked(one.kept[1]).map(Math.abs)).sort((a, b) => a - b);
    const edge = 2 * (sizes[Math.floor(0.99 * sizes.length)] || 1);
    const top = 1 - row / labels.length;
    axes[yaxis.replace("y", "yaxis")] = axis(label, { range: [-1.05 * edge, 1.05 * edge], domain: [top - 0.94 / labels.length, top] });
    for (const part of ["kept", "rejected"]) {
      for (const one of own) {
        const [x, values] = one[part].map(unpacked);
        if (x.length === 0) continue;
        const name = part === "kept" ? one.name : "Rejected";
        const y = part === "kept" ? values : values.map((value) => Math.max(-edge, Math.min(edge, value)));
        const marker = part === "kept" ? { color: colours.get(one.station), size: 3.5 } : { color: RED, size: 6, symbol: "x" };
        const hovertemplate = "%{x:.3f} h, %{customdata:.3~g}";
        traces.push({ x, y, customdata: values, hovertemplate, name, yaxis, marker, mode: "markers", legendgroup: name, showlegend: !named.has(name) });
        named.add(name);
      }
    }
  });
  const shapes = arc.manoeuvres.map((x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { dash: "dash", width: 1, color: "#555" } }));
  const height = 100 + 230 * labels.length;
  plot.style.height = `${height}px`;
  return Plotly.react(plot, traces, layout({
    ...axes, shapes, height, showlegend: true,
    xaxis: axis("Hours into the arc, at the station", { range: [0, arc.hours + 0.25], anchor: labels.length > 1 ? `y${labels.length}` : "y" }),
    legend: { orientation: "h", y: 1, yanchor: "bottom", itemsizing: "constant" },
  }), options);
}

async function drawTimeline({ arcs, label, start }) {
  const used = arcs.filter((arc) => "height" in arc);
  const heights = used.map((arc) => arc.height).filter((height) => height > 0);
  const [lowest, highest] = heights.length ? [Math.min(...heights), Math.max(...heights)] : [0, 0];
  const heightOf = (arc) => arc.height || lowest;
  const dots = (own, marker, more) => ({
    x: own.map((arc) => arc.day), y: own.map(heightOf), customdata: own.map((arc) => arcs.indexOf(arc)),
    text: own.map((arc) => arc.title), hovertemplate: "%{text}<extra></extra>", mode: "markers", marker, ...more,
  });
  const plot = byId("timeline");
  const choice = byId("arc-choice");
  await Plotly.newPlot(plot, [
    dots(used, { color: BLUE, size: 7 }),
    dots(arcs.filter((arc) => !("height" in arc)), { color: RED, size: 7, symbol: "x" }),
    dots([], { color: "#222", size: 15, symbol: "circle-open" }, { hoverinfo: "skip", hovertemplate: null }),
  ], layout({ showlegend: false, xaxis: axis(`Days from ${start}`), yaxis: axis(label, highest > 30 * lowest && lowest > 0 ? { type: "log", dtick: 1 } : {}) }), options);

  async function show(number) {
    const arc = arcs[number];
    choice.value = number;
    byId("arc-title").textContent = arc.title;
    byId("arc-notes").replaceChildren(...arc.notes.map((note) => element("li", note)));
    byId("arc-parameters").replaceChildren(...(arc.parameters ?? []).map((pair) => element("li", "", ...pair.map((text) => element("span", text)))));
    await Plotly.restyle(plot, { x: [[arc.day]], y: [[heightOf(arc)]] }, 2);
    await drawResiduals(arc);
  }

  choice.append(...arcs.map((arc, number) => new Option(arc.title, number)));
  choice.addEventListener("change", () => show(Number(choice.value)));
  plot.on("plotly_click", ({ points }) => show(points[0].customdata));
  await show(arcs.indexOf(used[0]));
}

// A chart is drawn only as it comes near the window, so that a long report opens at once.
const waiting = new Set(document.querySelectorAll("[data-chart]"));
const draw = (plot) => waiting.delete(plot) && Plotly.newPlot(plot, { ...content.plots[plot.dataset.chart], config: options });
addEventListener("beforeprint", () => waiting.forEach(draw));

(async () => {
  if (content.timeline) await drawTimeline(content.timeline);
  const watcher = new IntersectionObserver(async (seen) => {
    await Promise.all(seen.filter((one) => one.isIntersecting).map((one) => draw(one.target)));
    document.body.dataset.drawn = "true";
  }, { rootMargin: "400px" });
  waiting.forEach((plot) => watcher.observe(plot));
  if (waiting.size === 0) document.body.dataset.drawn = "true";
})();
