// Runs beside each map. It tells the server which area is visible, and puts the traces that come back into the chart.
// It also keeps the user's zoom when Streamlit draws the chart anew, fits the map to the window, and adds its buttons.
const memory = (window.distcoreMaps ??= { areas: new Map(), requests: new Set() });
const LEAST_HEIGHT_PX = 340;
const HOMES = { All: "Show the whole network", Changes: "Show what changed", Feeder: "Show the whole feeder" };
const PANS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export default function ({ data, parentElement, setStateValue }) {
  const box = parentElement.closest(".st-key-map");
  if (!box) return;
  const map = (parentElement.map ??= new LiveMap(box, parentElement));
  map.update(data, (area) => setStateValue("area", area));
  return () => map.stop();
}

class LiveMap {
  constructor(box, parent) {
    Object.assign(this, { box, toggled: new Map() });
    this.buttons = parent.appendChild(Object.assign(document.createElement("div"), { className: "dc-map-buttons" }));
    this.words = parent.appendChild(Object.assign(document.createElement("p"), { className: "dc-map-found" }));
    this.words.role = "status";
    this.buttons.onkeydown = (event) => {
      if (!PANS[event.key]) return;
      event.preventDefault();
      this.move(1, ...PANS[event.key]);
    };
  }

  update(data, send) {
    this.stop();
    if (data.name !== this.data?.name) this.reported = null;
    Object.assign(this, { data, send, listening: new AbortController() });
    this.addButtons();
    this.words.textContent = data.words;
    if (data.found && !memory.requests.has(data.found.request)) {
      memory.requests.add(data.found.request);
      memory.areas.set(data.name, data.found.ranges);
      this.mustMove = true;
      this.box.scrollIntoView({ block: "nearest" });
    }
    const options = { capture: true, passive: true, signal: this.listening.signal };
    // The wheel scrolls the page. With Ctrl, which a pinch also sends, it reaches Plotly and zooms.
    this.box.addEventListener("wheel", (event) => event.ctrlKey || event.metaKey || event.stopPropagation(), options);
    this.box.addEventListener("pointerdown", () => (this.isHeld = true), options);
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (this.isHeld = false), options);
    // Streamlit says nothing when it replaces the chart, or when the text above it grows.
    this.timer = setInterval(() => this.refresh(), 100);
    this.refresh();
  }

  stop() {
    this.listening?.abort();
    clearInterval(this.timer);
  }

  addButtons() {
    const { homes } = this.data;
    const actions = [
      ["+", "Zoom in, or hold Ctrl and scroll. The arrow keys pan.", () => this.move(0.5), "Zoom in"],
      ["−", "Zoom out", () => this.move(2), "Zoom out"],
      ...Object.keys(homes).map((label) => [label, HOMES[label], () => this.show(this.data.homes[label]), label]),
    ];
    if (this.buttons.textContent === actions.map(([text]) => text).join("")) return; // they keep the focus
    const button = ([textContent, title, onclick, ariaLabel]) =>
      Object.assign(document.createElement("button"), { textContent, title, onclick, ariaLabel });
    this.buttons.replaceChildren(...actions.map(button));
  }

  get ranges() {
    return [...this.plot._fullLayout.xaxis.range, ...this.plot._fullLayout.yaxis.range];
  }

  show(ranges) {
    if (this.plot) window.Plotly.relayout(this.plot, { "xaxis.range": ranges.slice(0, 2), "yaxis.range": ranges.slice(2) });
  }

  move(scale, right = 0, up = 0) {
    const moved = (low, high, steps) => [-1, 1].map((side) => (low + high + (high - low) * (side * scale + steps / 2)) / 2);
    const ranges = this.plot && this.ranges;
    if (ranges) this.show([...moved(ranges[0], ranges[1], right), ...moved(ranges[2], ranges[3], up)]);
  }

  fitHeight() {
    // Measured at the top of the page if possible, since a map may stay in place while the page scrolls.
    const scrolled = this.box.closest("section")?.scrollTop ?? 0;
    if (!scrolled || !this.top) this.top = this.box.getBoundingClientRect().top + scrolled;
    const fitted = Math.min(Math.max(Math.floor(innerHeight - this.top - 8), LEAST_HEIGHT_PX), this.data.size[1]);
    const height = Math.max(fitted, this.data.least);
    const frame = this.box.querySelector("[data-testid=stFullScreenFrame]");
    const isFullScreen = frame && getComputedStyle(frame).position === "fixed";
    this.box.style.setProperty("--map-height", isFullScreen ? "100%" : `${height}px`);
  }

  refresh() {
    this.fitHeight();
    const plot = this.box.querySelector(".js-plotly-plot");
    if (!plot?.on || !plot._fullLayout?.xaxis?._length || plot.layout.uirevision !== this.data.name || this.isHeld) return;
    if (plot !== this.plot) this.adopt(plot);
    if (this.mustMove && memory.areas.has(this.data.name)) this.show(memory.areas.get(this.data.name));
    this.mustMove = false;
    if (performance.now() - this.movedAt < 120) return;
    if (this.data.detail && this.data.detail !== this.drawn) this.draw();
    this.report();
  }

  adopt(plot) {
    Object.assign(this, { plot, drawn: null, mustMove: true, movedAt: 0 });
    plot.on("plotly_relayouting", () => (this.movedAt = performance.now()));
    plot.on("plotly_relayout", (change) => {
      if (plot !== this.plot || !Object.keys(change).some((key) => /^[xy]axis\.(auto)?range/.test(key))) return;
      memory.areas.set(plot.layout.uirevision, this.ranges);
      this.movedAt = performance.now();
    });
    // What the user shows or hides in the legend stays so at every zoom.
    plot.on("plotly_restyle", ([change, traces]) =>
      change.visible?.forEach?.((visible, at) => this.toggled.set(legendKey(plot.data[traces[at]]), visible)),
    );
  }

  draw() {
    const { traces, overlays } = JSON.parse((this.drawn = this.data.detail));
    for (const trace of traces) trace.visible = (legendKey(trace) && this.toggled.get(legendKey(trace))) || trace.visible;
    // In place, since Streamlit holds these objects and would otherwise bring back the old ones.
    this.plot.data.splice(0, Infinity, ...traces);
    Object.assign(this.plot.layout, overlays);
    window.Plotly.redraw(this.plot);
  }

  report() {
    const { name, size } = this.data;
    const shown = [this.plot._fullLayout.xaxis._length, this.plot._fullLayout.yaxis._length].map(Math.round);
    const isAsDrawn = !memory.areas.has(name) && !this.drawn && shown.every((pixels, axis) => pixels > 0.85 * size[axis]);
    const area = [name, ...this.ranges, ...shown];
    // A trace that is taken away, such as the ring around what was found, needs the others drawn again.
    const isStale = this.drawn && !this.data.detail;
    if (isStale) this.drawn = this.reported = null;
    if (isAsDrawn || String(area) === this.reported) return;
    this.reported = String(area);
    this.send(area);
  }
}

const legendKey = (trace) => trace.legendgroup || trace.name;
