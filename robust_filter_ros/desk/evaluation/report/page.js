// Draws the report from the JSON in #data. Names from a recording only ever become text.
"use strict";

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);
const view = { recording: null, run: null, window: null, overlaid: new Set() };

const COLOUR = { run: "#1565d8", truth: "#1b2430", rejected: "#d92d20", sound: "#d5eedd" };
const STATES = { silent: "#b8c0cb", warning: "#f7c45c", blamed: COLOUR.rejected };
const RAW = ["#9aa6b5", "#e0a458", "#6fbf9a", "#b79ad6"];
// Steps of the golden angle never return to a hue.
const hue = (i, lightness) => `hsl(${(35 + 137.508 * i) % 360}, 70%, ${lightness}%)`;
const rawColour = (i) => RAW[i] ?? hue(i, 70);
const AXIS = { gridcolor: "#edf0f4", zeroline: false, automargin: true };
const OPTIONS = { displaylogo: false, responsive: true, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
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
  // The toolbar stands in the right margin, where it covers nothing.
  const margin = { l: 50, r: 36, t: 28, b: 40 };
  return { font, legend, margin, modebar: { orientation: "v" }, showlegend: true, ...own };
}

function onMap(name, series, style) {
  const [from, to] = view.window ?? [-Infinity, Infinity];
  const inside = (_, i) => series.t[i] >= from && series.t[i] <= to;
  return {
    name: plain(name), mode: "lines", type: MARKERS, x: series.x.filter(inside), y: series.y.filter(inside),
    customdata: series.t.filter(inside),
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
  const truth = scene.truth ? [onMap("truth", scene.truth, line(COLOUR.truth, 1.2))] : [];
  const track = onMap(run.name, run.track, line(COLOUR.run, 2));
  const others = runs.map((other, i) => onMap(other.name, other.track, {
    ...line(hue(i, [30, 45, 60][i % 3]), 1.2), meta: other.name, legendrank: 2000,
    visible: view.overlaid.has(other.name) || "legendonly",
  }));
  const traces = [
    ...Object.entries(scene.raw).map(([sensor, s], i) => onMap(`raw ${sensor}`, s, dots(rawColour(i), 4, "circle"))),
    ...Object.entries(run.rejected).map(([sensor, s]) =>
      onMap(`rejected ${sensor}`, s, dots(COLOUR.rejected, 5, "x"))),
    ...others.filter((other) => other.meta !== run.name), ...truth, track,
  ];
  const framed = truth.length ? truth : [track];
  return Plotly.react("map", traces, layout({
    dragmode: "pan", hovermode: "closest", uirevision: `${view.recording.name} ${view.window}`,
    xaxis: { ...AXIS, title: { text: "x (m)" }, range: frame(framed, "x") },
    yaxis: { ...AXIS, title: { text: "y (m)" }, range: frame(framed, "y"), scaleanchor: "x" },
  }), { ...OPTIONS, scrollZoom: true });
}

// Down to a few times below the usual value of the lowest curve, and up to the highest peak.
function decades(curves) {
  const sorted = curves.map(({ y }) => y.filter((value) => value).sort((a, b) => a - b)).filter((y) => y.length);
  const low = Math.log10(Math.min(...sorted.map((y) => y[Math.floor(0.1 * y.length)]))) - 0.3;
  const high = Math.log10(Math.max(...sorted.map((y) => y.at(-1)))) + 0.15;
  return { range: [Math.min(low, high - 1), high], dtick: high - low > 3.5 ? 1 : "D2" };
}

const wrapped = (text) => text.match(/.{1,70}(\s|$)|\S{1,70}/g)?.map(plain).join("<br>") ?? "";

function blameBars(run) {
  const spells = Object.values(run.blame).flatMap((own, row) => own.map((spell) => ({ ...spell, row })));
  const { duration } = view.recording.scene;
  const bar = (color, own) => ({ type: "bar", orientation: "h", yaxis: "y3", width: 0.8, showlegend: false, marker: { color }, ...own });
  const rows = Object.keys(run.blame).map((_, row) => row);
  return [
    bar(COLOUR.sound, { y: rows, x: rows.map(() => duration), hoverinfo: "skip" }),
    ...Object.entries(STATES).map(([state, color]) => {
      const own = spells.filter((spell) => spell.state === state);
      return bar(color, {
        name: state, y: own.map((s) => s.row), base: own.map((s) => s.start),
        x: own.map((s) => Math.max(s.end - s.start, duration / 600)),
        hovertext: own.map((s) => wrapped(`${state}: ${s.message}`)), hoverinfo: "text",
      });
    }),
  ];
}

function drawTime() {
  const { recording: { scene }, run } = view;
  const curve = (name, series, style) => ({
    name: plain(name), x: series.t, y: series.y, mode: "lines",
    hovertemplate: "%{y:.3~r} m at %{x:.1f} s", ...style,
  });
  const { step, channels, cells } = run.timeline;
  const rawIs = run.error ? "error of raw" : "distance to raw";
  const curves = [
    curve("protection level", run.protection, { connectgaps: true, fill: "tozeroy", fillcolor: "#e3edfc", line: { color: "#9dbef2", width: 1, shape: "hv" } }),
    ...Object.entries(run.raw_error).map(([sensor, series], i) =>
      curve(`${rawIs} ${sensor}`, series, { line: { color: rawColour(i), width: 1 } })),
    ...(run.error ? [curve(`error of ${run.name}`, run.error, { line: { color: COLOUR.run, width: 1.5 } })] : []),
    ...(run.limit.t.length ? [curve("alert limit", run.limit, { connectgaps: true, line: { color: COLOUR.rejected, width: 1, dash: "dot", shape: "hv" } })] : []),
  ];
  const traces = [
    ...curves, ...blameBars(run),
    {
      type: "heatmap", yaxis: "y2", z: cells, x0: step / 2, dx: step, ygap: channels.length > 24 ? 0 : 2,
      zmin: -1, zmax: 100, showscale: false, hoverongaps: false,
      colorscale: [[0, "#b8c0cb"], [0.005, "#d5eedd"], [0.3, "#d5eedd"], [0.5, "#f7c45c"], [1, COLOUR.rejected]],
      hovertemplate: "%{y}: outlier %{z}% at %{x:.1f} s<extra></extra>",
    },
  ];
  const sources = Object.keys(run.blame);
  const [below, between] = [14 * channels.length + 4, 20 * sources.length];
  const height = Math.max(520, 360 + below + between);
  const share = (pixels) => pixels / (height - 80);
  const rows = (names, domain) => ({
    ...AXIS, domain, fixedrange: true, showgrid: false, range: [names.length - 0.5, -0.5],
    tickvals: names.map((_, i) => i), ticktext: names, tickfont: { size: 11 },
  });
  byId("time").style.height = byId("map").style.height = `${height}px`;
  return Plotly.react("time", traces, layout({
    hovermode: "closest", barmode: "overlay", uirevision: view.recording.name,
    xaxis: { ...AXIS, title: { text: "time (s)" }, anchor: "y2", range: [0, scene.duration] },
    yaxis: {
      ...AXIS, title: { text: "horizontal (m)" }, type: "log", ...decades(curves), minorloglabels: "complete",
      domain: [share(below + between + 28), 1], fixedrange: true,
    },
    yaxis2: rows(channels.map(plain), [0, share(below)]),
    yaxis3: rows(sources.map((name) => `<b>${plain(name)}</b>`), [share(below + 14), share(below + between + 14)]),
  }), OPTIONS);
}

function drawCourse() {
  const { recording: { scene, name }, run: { course } } = view;
  const titles = { speed: "speed (m/s)", heading: "heading (°)", height: "height (m)" };
  const own = { showlegend: false, hovermode: "closest", uirevision: name, grid: { rows: 1, columns: 3, pattern: "independent", xgap: 0.18 } };
  const traces = Object.entries(titles).map(([key, text], i) => {
    const n = i ? i + 1 : "";
    own[`xaxis${n}`] = { ...AXIS, title: { text: "time (s)" }, range: [0, scene.duration], matches: i ? "x" : undefined };
    own[`yaxis${n}`] = { ...AXIS, title: { text, standoff: 4 } };
    // Dots, since a line would cross the plot wherever the heading wraps.
    const style = key === "heading" ? { mode: "markers", marker: { color: COLOUR.run, size: 2 } } : { mode: "lines", line: { color: COLOUR.run, width: 1.2 } };
    return { name: key, x: course.t, y: course[key], xaxis: `x${n}`, yaxis: `y${n}`, hovertemplate: "%{y} at %{x:.1f} s<extra></extra>", ...style };
  });
  return Plotly.react("course", traces, layout(own), OPTIONS);
}

function drawVerdict() {
  const { grade, reason, findings } = view.run;
  Object.assign(byId("grade"), { textContent: grade, className: `grade ${grade}` });
  byId("reason").textContent = `${reason} ${findings.length ? "All that was found, with causes before their effects:" : "Nothing needs mending."}`;
  byId("problems").replaceChildren(...findings.map(({ code, severity, source, text, cure }) => {
    const item = element("li", "", { className: severity, title: code });
    item.append(element("strong", `${source}: `), text, element("div", `${cure[0].toUpperCase()}${cure.slice(1)}.`, { className: "note" }));
    return item;
  }));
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

function drawTables() {
  const { blame, learnt } = view.run;
  const rows = Object.values(blame).flat().filter(({ state }) => state === "blamed").sort((a, b) => a.start - b.start)
    .map((s) => [s.source, s.start.toFixed(0), s.end.toFixed(0), s.probability > 0.5 ? `${Math.round(100 * s.probability)}%` : "–", s.message]);
  fill(byId("blame"), { columns: ["source", "from (s)", "to (s)", "probability", "cause"], rows });
  fill(byId("learnt"), learnt);
  byId("blame-card").hidden = !rows.length;
  byId("learnt-card").hidden = !learnt.rows.length;
}

async function showRun(run) {
  view.run = run;
  for (const section of document.querySelectorAll(".of-run")) section.hidden = !run;
  byId("blame-card").hidden = byId("learnt-card").hidden = true;
  if (!run) return;
  for (const label of document.querySelectorAll(".chosen")) label.textContent = run.name;
  for (const row of byId("ranking").querySelectorAll("tr[tabindex]")) {
    row.setAttribute("aria-selected", row.firstChild.textContent === run.name);
  }
  const hidden = run.timeline.hidden ? ` ${run.timeline.hidden} quieter channels are left out.` : "";
  byId("time-note").textContent =
    "Sources, in bold: red blamed, amber warning, grey silent. Their channels: red rejected, grey skipped. " +
    "Drag over a stretch to see it on the map." + hidden;
  drawVerdict();
  drawTables();
  drawHealth();
  await drawTime();
  await drawMap();
  await drawCourse();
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
  byId("ranking-card").hidden = !recording.has_rivals && !recording.scene?.truth;
  byId("ranking-title").textContent = recording.has_rivals ? "Ranking" : "Against the truth";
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
