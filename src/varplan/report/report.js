// Draws the network diagram from the data that diagram.py embeds. Names reach the page only through textContent.
"use strict";

function showNetwork(data) {
  const SHADES = 32, MAX_ZOOM = 200, MAX_BUS_LABELS = 130, MAX_MARKER_LABELS = 45;
  const NO_VOLTAGE = "#c5ccd3", PLAIN_BRANCH = [[0, "#a3adb7"]], NO_RATING = 65535, WIDTHS = 6;
  const byId = (id) => document.getElementById(id);
  const svg = byId("diagram"), slider = byId("period"), tip = byId("tip");
  const busCount = data.x.length;
  const buses = [...data.x.keys()].filter((bus) => data.ids[bus] !== null);
  const view = { zoom: 1, x: 0, y: 0 };
  let targets = []; // what the pointer can ask about

  const period = () => (slider ? Number(slider.value) : 0);
  const inPeriod = (lists) => (lists ? lists[period()] : []);
  const x = (bus) => data.x[bus] * view.zoom + view.x;
  const y = (bus) => data.y[bus] * view.zoom + view.y;
  const at = (bus) => `${x(bus).toFixed(1)} ${y(bus).toFixed(1)}`;
  const inView = (px, py) => px > -20 && px < data.width + 20 && py > -20 && py < data.height + 20;

  // Returns a function from a column to its value in the chosen period.
  function unpack(text, ArrayType) {
    if (!slider) return () => null;
    const values = new ArrayType(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    return (column) => values[(period() * values.length) / data.periods.length + column];
  }
  const voltageUnits = unpack(data.vm, Uint16Array);
  const position = unpack(data.positions, Int16Array);
  const mvar = unpack(data.mvar, Float32Array);
  const loadingTenths = unpack(data.loading, Uint16Array);
  const mw = unpack(data.mw, Float32Array);
  const loading = (row) => (!slider || loadingTenths(row) === NO_RATING ? null : loadingTenths(row) / 10);

  function shadeColour(shade) {
    const place = ((shade + 0.5) / SHADES) * (data.colours.length - 1), stop = Math.floor(place);
    const channel = (k, start) => parseInt(data.colours[k].slice(start, start + 2), 16);
    const mixed = (start) => channel(stop, start) + (place - stop) * (channel(stop + 1, start) - channel(stop, start));
    return `rgb(${[1, 3, 5].map((start) => Math.round(mixed(start)))})`;
  }
  const palette = slider ? Array.from({ length: SHADES }, (_, shade) => shadeColour(shade)) : [];

  function busColour(bus) {
    if (!voltageUnits(bus)) return NO_VOLTAGE;
    const share = (voltageUnits(bus) * data.unit - data.range[0]) / (data.range[1] - data.range[0]);
    return palette[Math.min(Math.max(Math.floor(share * SHADES), 0), SHADES - 1)];
  }

  function busText(bus) {
    const name = `Bus ${data.ids[bus]}` + (data.names[bus] ? ` (${data.names[bus]})` : "");
    if (!slider) return name;
    return `${name}\n${voltageUnits(bus) ? (voltageUnits(bus) * data.unit).toFixed(4) + " p.u." : "not energised"}`;
  }

  function branchText(row) {
    if (!slider) return data.branches[row];
    const ends = [0, 1].map((end) => data.ids[data.ends[2 * row + end]] ?? "within");
    const [from, to] = mw(row) < 0 ? ends.reverse() : ends;
    const rated = loading(row) === null ? "" : `\n${loading(row).toFixed(1)}% of its rating`;
    return `${data.branches[row]}\n${Number(Math.abs(mw(row)).toPrecision(4))} MW, ${from} → ${to}${rated}`;
  }

  function markerText(marker) {
    if (!slider) return marker.name;
    if (marker.kind === "tap_changer" || marker.kind === "capacitor") {
      return `${marker.name}\nposition ${position(marker.column)}`;
    }
    return `${marker.name}\n${Number(mvar(marker.column).toPrecision(4))} Mvar`;
  }

  function add(name, attributes, text = "") {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, name));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
  }

  function drawBranches(radius) {
    const line = (row) => `M${at(data.ends[2 * row])}L${at(data.ends[2 * row + 1])}`;
    const open = new Set([...data.open, ...inPeriod(data.out)]);
    const closed = [...Array(data.ends.length / 2).keys()].filter((row) => !open.has(row));
    // One path for each colour and width, and the most loaded on top.
    const colours = data.loadingColours ?? PLAIN_BRANCH, paths = [];
    for (const row of closed) {
      const colour = colours.findLastIndex(([start]) => (loading(row) ?? 0) >= start);
      const width = Math.min(Math.floor(WIDTHS * Math.sqrt(Math.abs(mw(row)) / (data.widestMw || 1))), WIDTHS - 1);
      paths[colour * WIDTHS + width] = (paths[colour * WIDTHS + width] ?? "") + line(row);
    }
    paths.forEach((d, k) => {
      const colour = Math.floor(k / WIDTHS), width = Math.max(radius / 5, 0.45) * (1 + 0.55 * (k % WIDTHS));
      add("path", { class: "branch", stroke: colours[colour][1], "stroke-width": Math.max(width, 0.6 * colour), d });
    });
    add("path", { class: "open", d: [...open].map(line).join("") });
    add("path", { class: "heavy", d: inPeriod(data.heavy).map(line).join("") });
  }

  // One path a colour, each bus a dot on it: this stays quick with tens of thousands of buses.
  function drawBuses(visible, radius) {
    const dots = new Map();
    for (const bus of visible) {
      const colour = busColour(bus);
      dots.set(colour, `${dots.get(colour) ?? ""}M${at(bus)}h0`);
      targets.push({ x: x(bus), y: y(bus), text: () => busText(bus) });
    }
    const outline = 2 * radius + (radius > 3 ? 1.5 : 0.7); // or a yellow dot is lost on white
    add("path", { class: "bus", stroke: "#59636e", "stroke-width": outline, d: [...dots.values()].join("") });
    for (const [colour, d] of dots) add("path", { class: "bus", stroke: colour, "stroke-width": 2 * radius, d });
    const r = radius + 3;
    const ring = (bus) => `M${at(bus)}m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
    add("path", { class: "beyond", d: inPeriod(data.beyond).map(ring).join("") });
  }

  // Where a bus's markers stand: in the directions furthest from its branches and from each other.
  function markerDirections() {
    const taken = new Map(data.markers.map((marker) => [marker.buses[0], []]));
    data.ends.forEach((bus, k) => {
      const other = data.ends[k ^ 1];
      taken.get(bus)?.push(Math.atan2(data.y[other] - data.y[bus], data.x[other] - data.x[bus]));
    });
    const choices = Array.from({ length: 16 }, (_, k) => ((k - 4) * Math.PI) / 8);
    return data.markers.map((marker) => {
      const angles = taken.get(marker.buses[0]);
      const crowding = (choice) => angles.reduce((most, angle) => Math.max(most, Math.cos(choice - angle)), -1);
      const best = choices.reduce((a, b) => (crowding(b) < crowding(a) - 1e-6 ? b : a));
      if (marker.buses.length === 1) angles.push(best);
      return best;
    });
  }
  const directions = markerDirections();

  function drawMarkers(radius) {
    const room = 6 * Math.sqrt(view.zoom / data.markers.length);
    const size = Math.min(Math.max(radius / 5, room, 0.4), 1), drawn = [];
    data.markers.forEach((marker, k) => {
      const [first, last = first] = marker.buses, away = first === last ? radius + 13 * size : 0;
      const px = (x(first) + x(last)) / 2 + away * Math.cos(directions[k]);
      const py = (y(first) + y(last)) / 2 + away * Math.sin(directions[k]);
      if (!inView(px, py)) return;
      const stem = (r) => `${px - r * Math.cos(directions[k])} ${py - r * Math.sin(directions[k])}`;
      if (away) add("path", { class: "marker", d: `M${stem(away - radius)}L${stem(0)}` });
      const transform = `translate(${px} ${py}) scale(${size})`;
      add("path", { class: `marker ${marker.kind}`, d: data.symbols[marker.kind], transform });
      drawn.push({ x: px, y: py, label: marker.name, angle: directions[k], text: () => markerText(marker) });
    });
    targets.push(...drawn);
    return drawn;
  }

  // A label takes the first free place around its point, or is left out.
  function drawLabels(markers, visible, radius) {
    const boxes = targets.map((target) => [target.x - radius, target.y - radius, target.x + radius, target.y + radius]);
    function place(point, name, style, angle) {
      const text = name.length > 22 ? `${name.slice(0, 10)}…${name.slice(-11)}` : name, half = 3.4 * text.length;
      for (const turn of [0, 1, -1, 2, -2, 3, -3, 4]) {
        const towards = angle + (turn * Math.PI) / 4;
        const px = point.x + (half + 12) * Math.cos(towards), py = point.y + 17 * Math.sin(towards);
        const box = [px - half, py - 6, px + half, py + 6];
        const overlaps = (other) => box[0] < other[2] && box[2] > other[0] && box[1] < other[3] && box[3] > other[1];
        if (box[0] < 0 || box[2] > data.width || boxes.some(overlaps)) continue;
        boxes.push(box);
        return add("text", { x: px, y: py + 4, class: style, "text-anchor": "middle" }, text);
      }
    }
    if (markers.length <= MAX_MARKER_LABELS) for (const m of markers) place(m, m.label, "device", m.angle);
    if (visible.length <= MAX_BUS_LABELS) {
      for (const bus of visible) place({ x: x(bus), y: y(bus) }, data.ids[bus], "", Math.PI / 2);
    }
  }

  // The usual length of a branch on the page: buses must be smaller than that.
  const branchLength = (row) => Math.hypot(...[data.x, data.y].map((v) => v[data.ends[2 * row]] - v[data.ends[2 * row + 1]]));
  const lengths = Float64Array.from({ length: data.ends.length / 2 }, (_, row) => branchLength(row)).sort();
  const spacing = lengths[Math.floor(lengths.length / 2)] || data.width;

  function draw() {
    const visible = buses.filter((bus) => inView(x(bus), y(bus)));
    const radius = Math.min(Math.max(Math.min(90 / Math.sqrt(busCount), spacing / 4) * Math.sqrt(view.zoom), 1.3), 7);
    svg.replaceChildren();
    targets = [];
    tip.hidden = true;
    drawBranches(radius);
    drawBuses(visible, radius);
    drawLabels(drawMarkers(radius), visible, radius);
    if (slider) byId("period-name").textContent = data.periods[period()];
  }

  function moveView(zoom, px, py) {
    view.zoom = zoom;
    view.x = Math.min(Math.max(px, data.width * (1 - zoom)), 0);
    view.y = Math.min(Math.max(py, data.height * (1 - zoom)), 0);
    draw();
  }

  function zoomBy(factor, centre = { x: data.width / 2, y: data.height / 2 }) {
    const zoom = Math.min(Math.max(view.zoom * factor, 1), MAX_ZOOM), ratio = zoom / view.zoom;
    moveView(zoom, centre.x - (centre.x - view.x) * ratio, centre.y - (centre.y - view.y) * ratio);
  }

  const pointOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

  function nearestOf(candidates, point, reach) {
    let nearest = null;
    for (const target of candidates) {
      const distance = Math.hypot(target.x - point.x, target.y - point.y);
      if (distance < reach) [nearest, reach] = [target, distance];
    }
    return nearest;
  }

  // The place on a branch that is nearest to a point.
  function footOn(row, point) {
    const from = data.ends[2 * row], to = data.ends[2 * row + 1], dx = x(to) - x(from), dy = y(to) - y(from);
    const along = ((point.x - x(from)) * dx + (point.y - y(from)) * dy) / (dx * dx + dy * dy || 1);
    const share = Math.min(Math.max(along, 0), 1);
    return { x: x(from) + share * dx, y: y(from) + share * dy, text: () => branchText(row) };
  }

  function showTip(point) {
    const onBranch = () => nearestOf(data.branches.map((_, row) => footOn(row, point)), point, 4);
    const nearest = nearestOf(targets, point, 8) ?? onBranch() ?? nearestOf(targets, point, 16);
    tip.hidden = !nearest;
    if (!nearest) return;
    tip.textContent = nearest.text();
    tip.style.left = `${(100 * nearest.x) / data.width}%`;
    tip.style.top = `${(100 * nearest.y) / data.height}%`;
    tip.style.transform = nearest.x > data.width / 2 ? "translate(calc(-100% - 12px), 8px)" : "translate(12px, 8px)";
  }

  // By its id or name, or else by a part of its name.
  function findBus(box) {
    const wanted = box.value.trim().toLowerCase(), name = (bus) => (data.names[bus] ?? "").toLowerCase();
    const found = buses.find((bus) => data.ids[bus].toLowerCase() === wanted) ?? buses.find((bus) => name(bus) === wanted)
      ?? buses.find((bus) => name(bus).includes(wanted));
    box.setCustomValidity(wanted && found === undefined ? "No such bus" : "");
    if (!wanted || found === undefined) return;
    const zoom = Math.max(view.zoom, Math.sqrt(busCount) / 5);
    moveView(zoom, data.width / 2 - data.x[found] * zoom, data.height / 2 - data.y[found] * zoom);
    showTip({ x: x(found), y: y(found) });
  }

  let grip = null; // the pointer's offset from the view while it drags
  svg.addEventListener("pointerdown", (event) => {
    const point = pointOf(event);
    grip = { x: view.x - point.x, y: view.y - point.y };
    svg.setPointerCapture(event.pointerId);
    showTip(point);
  });
  svg.addEventListener("pointermove", (event) => {
    const point = pointOf(event);
    if (grip && view.zoom > 1) moveView(view.zoom, grip.x + point.x, grip.y + point.y);
    else showTip(point);
  });
  svg.addEventListener("lostpointercapture", () => (grip = null));
  svg.addEventListener("mouseleave", () => (tip.hidden = true));
  svg.addEventListener("dblclick", (event) => zoomBy(event.shiftKey ? 0.5 : 2, pointOf(event)));
  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return; // the page scrolls
    event.preventDefault();
    zoomBy(event.deltaY < 0 ? 1.25 : 0.8, pointOf(event));
  }, { passive: false });
  byId("find").addEventListener("input", (event) => findBus(event.target));
  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
  byId("zoom-reset").addEventListener("click", () => zoomBy(0));
  slider?.addEventListener("input", draw);
  draw();
}

const embedded = document.getElementById("diagram-data");
if (embedded) showNetwork(JSON.parse(embedded.textContent));
