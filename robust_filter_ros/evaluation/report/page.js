// Draws the report from the JSON in #data. Names from a recording only ever become text.
"use strict";

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);
const view = { recording: null, run: null, window: null, overlaid: new Set() };

const COLOUR = { run: "#1565d8", truth: "#1b2430", raw: "#a9b4c2", rejected: "#d92d20" };
const OTHERS = ["#e08a00", "#12a150", "#9b51e0", "#00a3b4", "#c2407e", "#7a6a00", "#7f4f24"];
const AXIS = { gridcolor: "#edf0f4", zeroline: false, automargin: true };
const OPTIONS = { displaylogo: false, responsive: true, modeBarButtonsToRemove: ["select2d", "lasso2d"] };
const MARKERS = document.createElement("canvas").getContext("webgl") ? "scattergl" : "scatter";

// Plotly reads tags and entities in its labels.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function fill(table, { columns, rows }) {
  table.replaceChildren();
  table.createTHead().insertRow().append(...columns.map((title) => element("th", title)));
  const body = table.createTBody();
  return rows.map((cells) => {
    const row = body.insertRow();
    row.append(...cells.map((text) => element("td", text)));
    if (cells.length < columns.length) row.lastChild.colSpan = columns.length - cells.length + 1;
    return row;
  });
}

function layout(own) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5d6b7c" };
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" };
  return { font, legend, showlegend: true, margin: { l: 50, r: 8, t: 28, b: 40 }, ...own };
}

// Each run counts time from its own first pose; the page counts from the scene's.
const shiftOf = (run) => run.start - view.recording.scene.start;

function onMap(name, series, shift, style) {
  const [from, to] = view.window ?? [-Infinity, Infinity];
  const inside = (_, i) => series.t[i] + shift >= from && series.t[i] + shift <= to;
  return {
    name: plain(name), mode: "lines", type: MARKERS, x: series.x.filter(inside), y: series.y.filter(inside),
    customdata: series.t.filter(inside).map((t) => t + shift),
    hovertemplate: "%{x:.2f}, %{y:.2f} m at %{customdata:.1f} s", ...style,
  };
}

// Opens on where the robot was, not on a fix that is kilometres away.
function frame(tracks, axis) {
  const values = tracks.flatMap((track) => track[axis]).sort((a, b) => a - b);
  const [low, high] = [0.02, 0.98].map((share) => values[Math.floor(share * values.length)]);
  const margin = 0.15 * (high - low) + 0.5;
  return values.length ? [low - margin, high + margin] : undefined;
}

function drawMap() {
  const { recording: { scene, runs }, run } = view;
  const dots = (color, size, symbol) => ({ mode: "markers", marker: { color, size, symbol } });
  const line = (color, width) => ({ line: { color, width } });
  const truth = scene.truth ? [onMap("truth", scene.truth, 0, line(COLOUR.truth, 1.2))] : [];
  const track = onMap(run.name, run.track, shiftOf(run), line(COLOUR.run, 2));
  const others = runs.map((other, i) => onMap(other.name, other.track, shiftOf(other), {
    ...line(OTHERS[i % OTHERS.length], 1.2), meta: other.name, legendrank: 2000,
    visible: view.overlaid.has(other.name) || "legendonly",
  }));
  const traces = [
    ...Object.entries(scene.raw).map(([sensor, s]) => onMap(`raw ${sensor}`, s, 0, dots(COLOUR.raw, 4, "circle"))),
    ...Object.entries(run.rejected).map(([sensor, s]) =>
      onMap(`rejected ${sensor}`, s, shiftOf(run), dots(COLOUR.rejected, 5, "x"))),
    ...others.filter((other) => other.meta !== run.name), ...truth, track,
  ];
  const framed = truth.length ? truth : [track];
  return Plotly.react("map", traces, layout({
    dragmode: "pan", hovermode: "closest", uirevision: `${view.recording.name} ${view.window}`,
    xaxis: { ...AXIS, title: { text: "x, east (m)" }, range: frame(framed, "x") },
    yaxis: { ...AXIS, title: { text: "y, north (m)" }, range: frame(framed, "y"), scaleanchor: "x" },
  }), { ...OPTIONS, scrollZoom: true });
}

function drawTime() {
  const { recording: { scene }, run } = view;
  const curve = (name, series, style) => ({
    name: plain(name), x: series.t.map((t) => t + shiftOf(run)), y: series.y, mode: "lines",
    hovertemplate: "%{y:.3~r} m at %{x:.1f} s", ...style,
  });
  const { step, channels, cells } = run.timeline;
  const rawIs = run.error ? "error of raw" : "distance to raw";
  const traces = [
    curve("95% bound", run.bound, { connectgaps: true, fill: "tozeroy", fillcolor: "#e3edfc", line: { color: "#9dbef2", width: 1, shape: "hv" } }),
    ...Object.entries(run.raw_error).map(([sensor, series]) =>
      curve(`${rawIs} ${sensor}`, series, { line: { color: "#98a2b0", width: 1 } })),
    ...(run.error ? [curve(`error of ${run.name}`, run.error, { line: { color: COLOUR.run, width: 1.5 } })] : []),
    {
      type: "heatmap", yaxis: "y2", z: cells, x0: shiftOf(run) + step / 2, dx: step, ygap: channels.length > 24 ? 0 : 2,
      zmin: -1, zmax: 100, showscale: false, hoverongaps: false,
      colorscale: [[0, "#b8c0cb"], [0.005, "#d5eedd"], [0.3, "#d5eedd"], [0.5, "#f7c45c"], [1, COLOUR.rejected]],
      hovertemplate: "%{y}: outlier %{z}% at %{x:.1f} s<extra></extra>",
    },
  ];
  const height = Math.max(520, 300 + 13 * channels.length);
  const share = Math.max(0.2, (13 * channels.length + 20) / (height - 80));
  byId("time").style.height = byId("map").style.height = `${height}px`;
  return Plotly.react("time", traces, layout({
    hovermode: "closest", uirevision: view.recording.name,
    xaxis: { ...AXIS, title: { text: "time (s)" }, anchor: "y2", range: [0, scene.duration] },
    yaxis: { ...AXIS, title: { text: "horizontal (m)" }, type: "log", dtick: "D2", minorloglabels: "complete", domain: [share + 0.04, 1], fixedrange: true },
    yaxis2: {
      ...AXIS, domain: [0, share], fixedrange: true, showgrid: false, autorange: "reversed",
      tickvals: channels.map((_, i) => i), ticktext: channels.map(plain), tickfont: { size: 11 },
    },
  }), OPTIONS);
}

function drawHealth() {
  byId("health").replaceChildren(...view.run.health.map(({ name, level, notes, table }) => {
    const [card, title, scroll] = [element("div"), element("h3", name), element("div", "", { className: "scroll" })];
    if (level) title.append(element("span", level, { className: `level ${level}` }));
    if (table.rows.length) fill(scroll.appendChild(element("table")), table);
    card.append(title, ...notes.map((note) => element("p", note, { className: "note" })), scroll);
    return card;
  }));
  byId("notices").replaceChildren(...view.run.notices.map((notice) => element("li", notice)));
}

async function showRun(run) {
  view.run = run;
  for (const section of document.querySelectorAll(".of-run")) section.hidden = !run;
  if (!run) return;
  for (const label of document.querySelectorAll(".chosen")) label.textContent = run.name;
  for (const row of byId("ranking").querySelectorAll("tr[tabindex]")) {
    row.setAttribute("aria-selected", row.firstChild.textContent === run.name);
  }
  const hidden = run.timeline.hidden ? ` ${run.timeline.hidden} quieter channels are left out.` : "";
  byId("time-note").textContent =
    "Channels: green trusted, red rejected, grey skipped. Drag over a stretch to see it on the map." + hidden;
  drawHealth();
  await drawTime();
  await drawMap();
  listen();
  document.body.dataset.drawn = run.name;
}

function listen() {
  const [time, map] = [byId("time"), byId("map")];
  time.removeAllListeners("plotly_relayout");
  time.on("plotly_relayout", () => {
    const [from, to] = time.layout.xaxis.range;
    view.window = from <= 0 && to >= view.recording.scene.duration ? null : [from, to];
    drawMap();
  });
  map.removeAllListeners("plotly_restyle");
  map.on("plotly_restyle", () => {
    view.overlaid = new Set(map.data.filter((trace) => trace.visible === true).map((trace) => trace.meta));
  });
}

function showRecording(recording) {
  Object.assign(view, { recording, window: null });
  byId("title").textContent = recording.name;
  byId("facts").textContent = recording.facts;
  byId("ranking-note").textContent = recording.note;
  for (const row of fill(byId("ranking"), recording.ranking)) {
    const run = recording.runs.find(({ name }) => name === row.firstChild.textContent);
    row.classList.toggle("raw", !run);
    if (!run) continue;
    row.tabIndex = 0;
    row.onclick = () => showRun(run);
    row.onkeydown = (event) => event.key === "Enter" && showRun(run);
  }
  showRun(recording.runs[0]);
}

if (report.recordings.length > 1) {
  byId("chooser").hidden = byId("overall-card").hidden = false;
  byId("recording").append(...report.recordings.map(({ name }) => element("option", name)));
  byId("recording").onchange = (event) => showRecording(report.recordings[event.target.selectedIndex]);
  fill(byId("overall"), report.overall);
}
showRecording(report.recordings[0]);
