// The Feeder view: a map on a plain 2D canvas, its controls and its lists.
// Names come from users' files, so they only ever become text nodes.
"use strict";
window.Feederbook = window.Feederbook || {};

(() => {
  const INK = "#1d2730";
  const UNKNOWN = "#c4c9cd";
  const ALARM = "#c2185b";
  const STEPS = 48;
  const MOST_ARCS = 40;
  const FIRST_ROWS = 8;
  const MOST_ZOOM = 200;
  const KEPT_SLOTS = 100;

  function make(tag, attributes = {}, ...children) {
    const node = document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  }

  const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
  const capital = (text) => text[0].toUpperCase() + text.slice(1);
  const kwh = (wh) => (wh / 1000).toLocaleString("en", { minimumFractionDigits: 3 });
  const sum = (trades, field) => trades.reduce((total, trade) => total + trade[field], 0);
  const shortened = (peer) => (/^0x[0-9a-f]{40}$/i.test(peer) ? `${peer.slice(0, 6)}…${peer.slice(-4)}` : peer);
  const field = (name, value, text, tag = "span", more = {}) =>
    make(tag, { "data-field": name, "data-value": value, ...more }, text);

  // Sources

  async function unpacked(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
  }

  async function fetched(url) {
    const response = await fetch(url, { cache: "no-store" }).catch(() => {
      throw new Error("The dashboard does not answer.");
    });
    if (response.ok) return response.json();
    const { detail } = await response.json().catch(() => ({}));
    throw new Error(typeof detail === "string" ? detail : `The dashboard answered ${response.status}.`);
  }

  function reader(source) {
    if (!source.routes) {
      return {
        geometry: () => unpacked(source.geometry),
        day: async () => ({ day: null, slots: source.stops, earlier: null, later: null }),
        slot: (slot) => unpacked(source.slots[slot]),
      };
    }
    return {
      geometry: () => fetched(source.routes),
      day: (which) => fetched(`${source.routes}/day?${new URLSearchParams(which)}`),
      slot: (slot) => fetched(`${source.routes}/slots/${slot}`),
    };
  }

  // Colour. A scale runs between the limits, so a colour means the same in every slot.
  // The ramps are blue to orange and light to dark, which every common colour blindness tells apart.

  const DIVERGING = ["#0b559f", "#56a6dc", "#a3aaae", "#eda63c", "#b85400"];
  const RISING = ["#b7c4bd", "#6dbb9a", "#2a9490", "#2c638f", "#33307a"];
  const QUANTITIES = {
    voltage_pu: { name: "Voltage", unit: "pu", decimals: 4 },
    unbalance_percent: { name: "Unbalance", unit: "%", decimals: 3, limit: "max_unbalance_percent" },
    loading_percent: { name: "Loading", unit: "%", decimals: 1, limit: "max_loading_percent" },
  };

  function blend(ramp, share) {
    const at = share * (ramp.length - 1);
    const first = Math.min(Math.floor(at), ramp.length - 2);
    const part = (hex, index) => parseInt(hex.substr(1 + 2 * index, 2), 16);
    const mixed = (index) => part(ramp[first], index) * (1 + first - at) + part(ramp[first + 1], index) * (at - first);
    return `rgb(${[0, 1, 2].map((index) => Math.round(mixed(index)))})`;
  }

  // Shade 0 is unknown, 1 is under the lower limit, and the last is over the upper.
  function scaleOf(quantity, limits) {
    const { limit } = QUANTITIES[quantity];
    const [low, high] = limit ? [0, limits[limit]] : [limits.v_min_pu, limits.v_max_pu];
    const ramp = limit ? RISING : DIVERGING;
    const inside = Array.from({ length: STEPS }, (_, step) => blend(ramp, step / (STEPS - 1)));
    const colours = [UNKNOWN, "#14143c", ...inside, limit ? "#f06a00" : "#5c1400"];
    const shade = (value) => {
      if (value === null) return 0;
      if (value < low) return 1;
      return value > high ? STEPS + 2 : 2 + Math.round(((value - low) / (high - low)) * (STEPS - 1));
    };
    // How far a value is towards a limit: 1 at it.
    const stress = (value) => (value === null ? -1 : limit ? value / high : Math.abs(2 * value - low - high) / (high - low));
    return { low, high, ramp, colours, shade, stress, twoSided: !limit };
  }

  const phasesOf = (flow, quantity) => (quantity === "unbalance_percent" ? [] : Object.keys(flow[quantity]));

  function valuesOf(flow, quantity, phase, scale) {
    if (quantity === "unbalance_percent") return flow[quantity];
    if (phase in flow[quantity]) return flow[quantity][phase];
    return Object.values(flow[quantity]).reduce((worst, values) =>
      worst.map((value, at) => (scale.stress(values[at]) > scale.stress(value) ? values[at] : value)),
    );
  }

  // Symbols, for the map and its key

  function outlined(pen, fill, stroke) {
    Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: 1.25 });
    pen.fill();
    pen.stroke();
  }

  function triangle(pen, x, y, size, fill, stroke) {
    pen.beginPath();
    pen.moveTo(x, y - size);
    pen.lineTo(x + size * 0.95, y + size * 0.7);
    pen.lineTo(x - size * 0.95, y + size * 0.7);
    pen.closePath();
    outlined(pen, fill, stroke);
  }

  function ring(pen, x, y, radius, colour, width) {
    for (const [strokeStyle, lineWidth] of [["#fff", width + 2], [colour, width]]) {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  function arc(pen, [x0, y0], [x1, y1], width, isCut) {
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.quadraticCurveTo((x0 + x1) / 2 + (y1 - y0) / 5, (y0 + y1) / 2 - (x1 - x0) / 5, x1, y1);
    pen.setLineDash(isCut ? [4, 5] : []);
    Object.assign(pen, { strokeStyle: isCut ? "#c2185b80" : "#1d273038", lineWidth: width }).stroke();
    pen.setLineDash([]);
  }

  const SYMBOLS = {
    Source(pen, x, y, size = 1) {
      pen.beginPath();
      pen.rect(x - 5 * size, y - 5 * size, 10 * size, 10 * size);
      outlined(pen, INK, "#fff");
    },
    Seller: (pen, x, y, size = 1) => triangle(pen, x, y, 6 * size, INK, "#fff"),
    Buyer: (pen, x, y, size = 1) => triangle(pen, x, y, -5 * size, "#fff", INK),
    Trade: (pen, x, y) => arc(pen, [x - 10, y + 2], [x + 10, y + 2], 2, false),
    "Cut trade": (pen, x, y) => arc(pen, [x - 10, y + 2], [x + 10, y + 2], 2, true),
    "Binding or broken limit": (pen, x, y) => ring(pen, x, y, 9, ALARM, 2),
  };

  function sharpPen(canvas, width, height) {
    const ratio = window.devicePixelRatio || 1;
    const [across, down] = [Math.round(width * ratio), Math.round(height * ratio)];
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    const pen = canvas.getContext("2d");
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    pen.clearRect(0, 0, width, height);
    return Object.assign(pen, { lineCap: "round", lineJoin: "round" });
  }

  // The map. A place on it is {bus} or {branch}, by position in the geometry.

  class Atlas {
    constructor(shape, onPick) {
      Object.assign(this, { shape, onPick, zoom: 1, centre: [0.5, 0.5], scene: null, picked: null, frame: 0 });
      this.span = [shape.x, shape.y].map((values) => values.reduce((a, b) => Math.max(a, b), 0));
      this.steps = [shape.x, shape.y].map((values) => new Set(values).size - 1 || 1);
      this.canvas = make("canvas", { class: "feeder-map", tabindex: 0, role: "img" });
      this.listen();
      new ResizeObserver(() => this.redraw()).observe(this.canvas);
    }

    redraw() {
      this.frame ||= requestAnimationFrame(() => this.draw());
    }

    project() {
      const { clientWidth: width, clientHeight: height } = this.canvas;
      const room = [width - (width < 600 ? 36 : 120), height - 48];
      const fit = Math.min(room[0] / (this.span[0] || 1e-9), room[1] / (this.span[1] || 1e-9));
      // A tree fills the room, unless it is so small that it would sprawl.
      const stretched = (axis) => Math.min(room[axis], 110 * this.steps[axis]);
      this.size = this.span.map((span, axis) => this.zoom * (this.shape.laid_out ? stretched(axis) : fit * span || 1));
      const along = (value, axis) => ((this.span[axis] ? value / this.span[axis] : 0.5) - this.centre[axis]) * this.size[axis];
      this.points = this.shape.x.map((x, bus) => [width / 2 + along(x, 0), height / 2 - along(this.shape.y[bus], 1)]);
      return [width, height];
    }

    // In a tree diagram a branch drops from its parent and then runs east.
    route(from, to) {
      const [a, b] = [this.points[from], this.points[to]];
      return this.shape.laid_out ? [a, a[0] <= b[0] ? [a[0], b[1]] : [b[0], a[1]], b] : [a, b];
    }

    where({ bus, branch }) {
      if (bus != null) return this.points[bus];
      const { ends } = this.shape.branches[branch];
      const [a, b] = this.route(ends[0], ends.at(-1)).slice(-2);
      return [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
    }

    draw() {
      cancelAnimationFrame(this.frame);
      this.frame = 0;
      const [width, height] = this.project();
      if (!this.scene || !width) return;
      const pen = sharpPen(this.canvas, width, height);
      this.drawTrades(pen);
      const thickness = this.shape.laid_out
        ? 0.6 * Math.min(...this.size.map((size, axis) => size / this.steps[axis]))
        : 0.21 * Math.sqrt((this.zoom * width * height) / this.points.length);
      this.drawNetwork(pen, clamp(thickness, 1.5, 4));
      const size = clamp((width * this.zoom) / 600, 0.65, 1);
      for (const bus of this.shape.sources) SYMBOLS.Source(pen, ...this.points[bus], size);
      for (const [side, symbol] of [["buyer", SYMBOLS.Buyer], ["seller", SYMBOLS.Seller]]) {
        for (const bus of new Set(this.scene.trades.slice(0, MOST_ARCS).map((trade) => trade[side].bus))) {
          symbol(pen, ...this.points[bus], size);
        }
      }
      this.drawLimits(pen, width, height);
      if (this.picked) ring(pen, ...this.where(this.picked), 7, INK, 2);
    }

    // One path for each shade, the most stressed last, so that nothing hides it.
    drawNetwork(pen, thickness) {
      const { values, scale, onBranches } = this.scene;
      const lines = scale.colours.map(() => new Path2D());
      const dots = scale.colours.map(() => new Path2D());
      const opened = new Path2D();
      const worse = (a, b) => (scale.stress(b) > scale.stress(a) ? b : a);
      this.shape.branches.forEach(({ ends, closed }, at) => {
        const value = !values ? null : onBranches ? values[at] : ends.map((end) => values[end]).reduce(worse);
        const lacksPhase = values && !onBranches && ends.some((end) => values[end] === null);
        const path = closed ? lines[lacksPhase ? 0 : scale.shade(value)] : opened;
        for (const end of ends.slice(1)) {
          this.route(ends[0], end).forEach(([x, y], step) => (step ? path.lineTo(x, y) : path.moveTo(x, y)));
        }
      });
      if (values && !onBranches && thickness === 4 && this.points.length < 300 * this.zoom) {
        this.points.forEach(([x, y], bus) => {
          const path = dots[scale.shade(values[bus])];
          path.moveTo(x + 4.5, y);
          path.arc(x, y, 4.5, 0, 2 * Math.PI);
        });
      }
      // Round ends take most of the time without a graphics card, and on thin lines nobody sees them.
      pen.lineCap = thickness < 3 ? "butt" : "round";
      pen.setLineDash([2, 4]);
      Object.assign(pen, { strokeStyle: "#7c878f", lineWidth: 1 }).stroke(opened);
      pen.setLineDash([]);
      const isPast = (shade) => shade === 1 || shade === STEPS + 2;
      const rank = (shade) => (!shade ? -1 : scale.twoSided ? Math.abs(shade - (STEPS + 3) / 2) : shade);
      for (const shade of [...scale.colours.keys()].sort((a, b) => rank(a) - rank(b))) {
        pen.strokeStyle = pen.fillStyle = scale.colours[shade];
        pen.lineWidth = thickness * (isPast(shade) ? 1.7 : shade ? 1 : 0.6);
        pen.stroke(lines[shade]);
        pen.fill(dots[shade]);
      }
    }

    drawTrades(pen) {
      const { trades, energy } = this.scene;
      for (const trade of trades.slice(0, MOST_ARCS)) {
        const width = 0.75 + 1.5 * (trade[energy] / trades[0].matched_wh);
        arc(pen, this.points[trade.seller.bus], this.points[trade.buyer.bus], width, trade[energy] < trade.matched_wh);
      }
    }

    drawLimits(pen, width, height) {
      const taken = [];
      Object.assign(pen, { font: "600 12px system-ui, sans-serif", textBaseline: "middle" });
      const seen = this.scene.marks
        .map((mark) => [mark, ...this.where(mark)])
        .filter(([, x, y]) => x >= 0 && x <= width && y >= 0 && y <= height);
      for (const [, x, y] of seen) SYMBOLS["Binding or broken limit"](pen, x, y);
      for (const [mark, x, y] of seen.filter(([mark], at) => seen.findIndex(([other]) => other.limit === mark.limit) === at)) {
        const text = `${capital(mark.quantity)} ${mark.value_text}`;
        const across = pen.measureText(text).width + 10;
        const left = clamp(x - across / 2, 2, width - across - 2);
        const isFree = (middle) => !taken.some(([l, m, a]) => Math.abs(m - middle) < 20 && l < left + across && left < l + a);
        const middle = [y - 23, y + 23, y - 44, y + 44].find((each) => each > 10 && each < height - 10 && isFree(each));
        if (middle === undefined) continue;
        taken.push([left, middle, across]);
        pen.beginPath();
        pen.roundRect(left, middle - 9.5, across, 19, 4);
        outlined(pen, mark.state === "broken" ? ALARM : "#fff", ALARM);
        pen.fillStyle = mark.state === "broken" ? "#fff" : ALARM;
        pen.fillText(text, left + 5, middle + 0.5);
      }
    }

    pan(right, down) {
      this.centre = [this.centre[0] - right / this.size[0], this.centre[1] + down / this.size[1]].map((each) =>
        this.zoom > 1 ? clamp(each, 0, 1) : 0.5,
      );
      this.canvas.classList.toggle("zoomed", this.zoom > 1);
      this.redraw();
    }

    // The point `[right, down]` from the middle stays where it is.
    magnify(factor, [right, down] = [0, 0]) {
      const grown = clamp(this.zoom * factor, 1, MOST_ZOOM) / this.zoom;
      this.zoom = factor ? this.zoom * grown : 1;
      this.size = this.size.map((each) => each * grown);
      this.pan(right * (1 - grown), down * (1 - grown));
    }

    pick(place, bringToMiddle = false) {
      this.picked = place;
      if (place && bringToMiddle) {
        const [x, y] = this.where(place);
        this.pan(this.canvas.clientWidth / 2 - x, this.canvas.clientHeight / 2 - y);
      }
      this.redraw();
      this.onPick();
    }

    pickNear(x, y, reach) {
      if (!this.scene) return;
      const kind = this.scene.onBranches ? "branch" : "bus";
      let nearest = null;
      for (const at of (kind === "bus" ? this.points : this.shape.branches).keys()) {
        const [px, py] = this.where({ [kind]: at });
        const distance = Math.hypot(px - x, py - y);
        if (distance < reach) [reach, nearest] = [distance, at];
      }
      if (nearest !== null && this.picked?.[kind] !== nearest) this.pick({ [kind]: nearest });
    }

    listen() {
      const { canvas } = this;
      const held = new Map();
      const fromMiddle = (x, y) => [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
      canvas.addEventListener("pointerdown", (event) => {
        canvas.setPointerCapture(event.pointerId);
        held.set(event.pointerId, [event.offsetX, event.offsetY]);
        this.pickNear(event.offsetX, event.offsetY, 40);
      });
      for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, (event) => held.delete(event.pointerId));
      canvas.addEventListener("pointermove", ({ pointerId, offsetX: x, offsetY: y }) => {
        const before = held.get(pointerId);
        if (!before) return this.pickNear(x, y, 40);
        held.set(pointerId, [x, y]);
        const other = [...held].find(([id]) => id !== pointerId)?.[1];
        if (!other) return this.pan(x - before[0], y - before[1]);
        const apart = ([px, py]) => Math.hypot(px - other[0], py - other[1]) || 1;
        return this.magnify(apart([x, y]) / apart(before), fromMiddle(...other));
      });
      canvas.addEventListener("dblclick", (event) => this.magnify(2, fromMiddle(event.offsetX, event.offsetY)));
      const wheel = (event) => {
        // A plain wheel belongs to the page. A trackpad's pinch comes with Ctrl.
        if (!event.ctrlKey && !event.metaKey) return;
        event.preventDefault();
        this.magnify(Math.exp(-clamp(event.deltaY, -40, 40) / 100), fromMiddle(event.offsetX, event.offsetY));
      };
      canvas.addEventListener("wheel", wheel, { passive: false });
      canvas.addEventListener("keydown", (event) => {
        const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
        const factor = { "+": 1.6, "=": 1.6, "-": 1 / 1.6, 0: 0 }[event.key];
        if (event.ctrlKey || event.metaKey || event.altKey) return;
        if (step && this.zoom > 1) this.pan(...step);
        else if (factor !== undefined) this.zoomOnPicked(factor);
        else if (event.key === "Enter") this.pickNear(canvas.clientWidth / 2, canvas.clientHeight / 2, Infinity);
        else return;
        event.preventDefault();
      });
    }

    zoomOnPicked(factor) {
      const [x, y] = this.picked && factor > 1 ? this.where(this.picked) : [NaN, NaN];
      const { clientWidth: width, clientHeight: height } = this.canvas;
      this.magnify(factor, x > 0 && x < width && y > 0 && y < height ? [x - width / 2, y - height / 2] : [0, 0]);
    }
  }

  // Words and lists

  const breach = (reading) => `${reading.quantity} of ${reading.value_text.replace(" ", "\u00a0")}`;
  const listed = (words) => new Intl.ListFormat("en-GB").format(words);
  // As the limits name it. An OpenDSS bus that has a name is numbered from a million, which tells a reader nothing.
  const busLabel = (shape, bus) => (shape.buses[bus] >= 1e6 ? shape.names[bus] : String(shape.buses[bus]));
  const placeKey = (reading) => `${reading.limit} ${reading.place}`;

  // Each limit's worst reading, after those that cut a trade.
  function limitsOf(view, shown) {
    const cutters = shown === view.checked ? view.trades.flatMap((trade) => trade.cut_by || []) : [];
    const rows = new Map(cutters.map((each) => [placeKey(each), { ...each, state: "binds" }]));
    for (const each of shown.readings) {
      if (!rows.has(placeKey(each)) || each.state === "broken") rows.set(placeKey(each), each);
    }
    const order = ["broken", "binds", "holds"];
    return [...rows.values()].sort((a, b) => order.indexOf(a.state) - order.indexOf(b.state));
  }

  function finding(view, unchecked) {
    const [matched, accepted] = ["matched_wh", "accepted_wh"].map((name) => {
      const wh = sum(view.trades, name);
      return field(`feeder_${name}`, wh, `${kwh(wh)}\u00a0kWh`);
    });
    const head = make("strong", {}, unchecked ? "Unchecked. " : "As cleared. ");
    if (!view.trades.length) return [head, "Nothing was matched in this slot, so the map shows it without trading."];
    if (!view.unchecked) {
      return [head, "The check accepted all ", accepted, " that was matched, so the slot is the same checked or not."];
    }
    if (!unchecked) {
      const causes = [...new Set(view.trades.flatMap((trade) => trade.cut_by?.quantity || []))];
      const why = causes.length ? ` The rest was cut by the limit${causes.length > 1 ? "s" : ""} on ${listed(causes)}.` : "";
      return [head, "The check accepted ", accepted, " of the ", matched, ` matched.${why}`];
    }
    const broken = view.unchecked.readings.filter((each) => each.state === "broken");
    const outcome = !view.unchecked.readings.length && !view.unchecked.flow
      ? "the power flow has no solution: the voltage would collapse"
      : broken.length ? `there would be ${listed(broken.map(breach))}` : "no limit would be broken";
    return [head, "With all ", matched, ` that was matched flowing, ${outcome}.`];
  }

  function table(caption, headings, rows) {
    const heads = headings.map(([text, kind]) => make("th", { scope: "col", class: kind || "" }, text));
    return make("table", {}, make("caption", {}, caption), make("thead", {}, make("tr", {}, ...heads)), make("tbody", {}, ...rows));
  }

  function limitTable(readings) {
    const badges = { broken: ["bad", "Broken"], binds: ["warn", "Binds"], holds: ["good", "Holds"] };
    const row = (each) => make("tr", { "data-limit": each.limit },
      make("td", {}, capital(each.quantity), make("small", {}, each.place)),
      field("feeder_reading", each.value, each.value_text, "td", { class: "num" }),
      make("td", { class: "num" }, each.allowed_text),
      make("td", { class: "num" }, make("span", { class: `badge ${badges[each.state][0]}` }, badges[each.state][1])));
    return table("Limits", [["Where"], ["Value", "num"], ["Allowed", "num"], ["State", "num"]], readings.map(row));
  }

  function tradeTable(trades, count, shape) {
    const party = ({ peer, bus, phase, firm }) => make("td", { title: peer }, shortened(peer),
      make("small", {}, `bus ${busLabel(shape, bus)}${phase === "abc" ? "" : `, phase ${phase}`}${firm ? ", firm" : ""}`));
    const row = (trade) => {
      const accepted = field("feeder_trade_accepted_wh", trade.accepted_wh, kwh(trade.accepted_wh), "td", { class: "num" });
      if (trade.cut_by) accepted.append(make("small", { title: trade.cut_by.place }, `cut: ${trade.cut_by.quantity}`));
      return make("tr", {}, party(trade.seller), party(trade.buyer), make("td", { class: "num" }, kwh(trade.matched_wh)), accepted);
    };
    const headings = [["Seller"], ["Buyer"], ["Matched (kWh)", "num"], ["Accepted (kWh)", "num"]];
    return table("Trades, largest first", headings, trades.slice(0, count).map(row));
  }

  function legend(quantity, phase, scale, values) {
    const { name, unit, decimals } = QUANTITIES[quantity];
    const [start, end] = [scale.twoSided ? 10 : 0, 90];
    const share = (value) => clamp(start + ((end - start) * (value - scale.low)) / (scale.high - scale.low), 0, 100);
    const inside = scale.ramp.map((colour, at) => `${colour} ${start + ((end - start) * at) / (scale.ramp.length - 1)}%`);
    const ramp = make("div", { class: "feeder-ramp" });
    ramp.style.background = `linear-gradient(to right, ${scale.colours[1]} ${start}%, ${inside}, ${scale.colours.at(-1)} ${end}%)`;
    const bar = make("div", { class: "feeder-scale" }, ramp);
    for (const step of [0, 1, 2, 3, 4]) {
      const value = scale.low + ((scale.high - scale.low) * step) / 4;
      const isLimit = step === 4 || (step === 0 && scale.twoSided);
      const mark = make("span", { class: `feeder-mark${isLimit ? " limit" : ""}` }, `${+value.toFixed(4)}${isLimit ? "\nlimit" : ""}`);
      mark.style.left = `${share(value)}%`;
      bar.append(mark);
    }
    const which = { worst: ", worst phase", n: ", neutral", abc: "" }[phase] ?? `, phase ${phase}`;
    const title = make("p", {}, make("strong", {}, `${name} (${quantity === "loading_percent" ? "% of rating" : unit})${which}`));
    const known = (values || []).filter((value) => value !== null);
    if (known.length) {
      const [least, most] = [Math.min, Math.max].map((extreme) => known.reduce((a, b) => extreme(a, b)));
      const range = make("div", { class: "feeder-range" });
      Object.assign(range.style, { left: `${Math.min(share(least), 99)}%`, width: `${share(most) - share(least)}%` });
      bar.append(range);
      const ends = [field("feeder_least", least, least.toFixed(decimals)), " to ", field("feeder_most", most, most.toFixed(decimals))];
      title.append(": ", make("span", { class: "nowrap" }, ...ends));
    }
    return [title, bar];
  }

  function readout(shape, flow, { bus, branch }) {
    const shown = (quantity, phase, value) => {
      const { unit, decimals } = QUANTITIES[quantity];
      const text = `${value.toFixed(decimals)}${unit === "%" ? "" : "\u00a0"}${unit}`;
      return field(phase ? `${quantity}_${phase}` : quantity, value, phase.length === 1 ? `${phase}\u00a0${text}` : text);
    };
    const perPhase = (quantity, at) => Object.entries(flow?.[quantity] || {})
      .flatMap(([phase, values]) => (values[at] === null ? [] : [" · ", shown(quantity, phase, values[at])]));
    if (bus == null) {
      const parts = perPhase("loading_percent", branch);
      return [make("strong", {}, capital(shape.branches[branch].name)), ...(parts.length || !flow ? parts : [" · no rating"])];
    }
    const [name, index, unbalance] = [shape.names[bus], busLabel(shape, bus), flow?.unbalance_percent[bus]];
    const title = name === index ? `Bus ${name}` : `Bus ${index} (${name})`;
    return [make("strong", {}, title), ...perPhase("voltage_pu", bus),
      ...(unbalance == null ? [] : [" · unbalance ", shown("unbalance_percent", "", unbalance)])];
  }

  function found(shape, typed) {
    const text = typed.trim().toLowerCase();
    const bare = text.replace(/^bus\s+/, "");
    const named = (name) => shape.names.findIndex((each) => each.toLowerCase() === name);
    const bus = [shape.buses.findIndex((each) => String(each) === bare), named(text), named(bare)].find((at) => at >= 0);
    if (bus !== undefined) return { bus };
    const branch = shape.branches.findIndex((each) => each.name.toLowerCase() === text);
    return branch < 0 ? null : { branch };
  }

  // Controls

  let groups = 0;

  // Radio buttons, which are only made again if the options change, so that they keep the focus.
  function choice(title, onChange) {
    const name = `feeder-choice-${groups++}`;
    const group = make("fieldset", { class: "feeder-choice", "aria-label": title });
    let offered = "";
    group.addEventListener("change", (event) => onChange(event.target.value));
    group.offer = (options, chosen) => {
      if (offered !== (offered = JSON.stringify(options))) {
        group.replaceChildren(...options.map(([value, text]) =>
          make("label", {}, make("input", { type: "radio", name, value }), make("span", {}, text))));
      }
      for (const input of group.elements) input.checked = input.value === chosen;
      group.hidden = options.length < 2;
    };
    return group;
  }

  function button(text, label, onClick) {
    const made = make("button", { type: "button", "aria-label": label, title: label }, text);
    made.addEventListener("click", onClick);
    return made;
  }

  function key(shape) {
    const entries = Object.entries(SYMBOLS).map(([name, symbol]) => {
      const canvas = make("canvas", { "aria-hidden": true });
      symbol(sharpPen(canvas, 22, 22), 11, 11);
      return make("li", {}, canvas, name);
    });
    const note = shape.laid_out ? [make("li", {}, "Drawn as a tree, not to scale: the grid has too few coordinates.")] : [];
    return make("ul", { class: "feeder-key" }, ...entries, ...note);
  }

  class FeederView {
    constructor(element, source) {
      Object.assign(this, { element, read: reader(source), views: new Map(), days: null, view: null, turn: 0 });
      // While `slot` is null the view follows the day's latest one, and while `day` is, the latest day.
      Object.assign(this, { day: null, slot: source.start ?? null, quantity: null, phase: "worst", allRows: false });
      this.problem = make("p", { class: "notice bad", role: "alert", hidden: "" });
      this.empty = make("p", { class: "notice", hidden: "" }, "No slot of this day has been cleared, so the feeder is shown without colours.");
      element.replaceChildren(this.problem, this.empty);
      this.ready = this.refresh();
    }

    build(shape) {
      const render = () => this.render();
      const input = (attributes, event, listener) => {
        const made = make("input", attributes);
        made.addEventListener(event, listener);
        return made;
      };
      this.shape = shape;
      this.atlas = new Atlas(shape, () => this.showPicked());
      this.quantities = choice("Colour by", (quantity) => Object.assign(this, { quantity }).render());
      this.phases = choice("Phase", (phase) => Object.assign(this, { phase }).render());
      this.showTrades = input({ type: "checkbox", checked: "" }, "change", render);
      this.unchecked = input({ type: "checkbox", role: "switch" }, "change", render);
      this.slider = input({ type: "range", min: 0, step: 1, "aria-label": "Slot" }, "input", () => this.slide());
      this.search = input({ type: "search", placeholder: "Find a bus or line", "aria-label": "Find a bus or line" }, "input", () =>
        this.atlas.pick(found(shape, this.search.value), true));
      this.earlier = button("‹", "Earlier day", () => this.turnTo(this.days.earlier));
      this.later = button("›", "Later day", () => this.turnTo(this.days.later));
      this.more = button("", "", () => Object.assign(this, { allRows: !this.allRows }).render());
      for (const name of ["aria-label", "title"]) this.more.removeAttribute(name);
      this.label = make("output", { "aria-live": "off" });
      this.cuts = make("div", { class: "feeder-cuts", title: "Marked: slots in which trades were cut" });
      this.finding = make("p", { class: "feeder-finding", role: "status" });
      this.void = make("p", { class: "notice bad feeder-void", hidden: "" });
      this.readout = make("p", { class: "feeder-readout", "aria-live": "polite" });
      for (const name of ["notes", "legend", "limits", "trades"]) this[name] = make("div", { class: `feeder-${name}` });
      this.bar = make("div", { class: "feeder-bar" }, this.quantities, this.phases,
        make("label", { class: "feeder-tick" }, this.showTrades, "Trades"),
        make("label", { class: "feeder-tick feeder-switch" }, this.unchecked, "Show it unchecked"));
      this.track = make("div", { class: "feeder-track" }, this.slider, this.cuts);
      this.time = make("div", { class: "feeder-time" }, this.label, this.track, this.earlier, this.later);
      this.lists = make("div", { class: "feeder-lists" }, this.limits, make("div", {}, this.trades, this.more));
      const zoom = [["+", "Zoom in", 1.6], ["−", "Zoom out", 1 / 1.6], ["Fit", "Fit the whole feeder", 0]]
        .map(([text, label, factor]) => button(text, label, () => this.atlas.zoomOnPicked(factor)));
      this.element.append(this.bar, this.time, this.finding, this.notes,
        make("div", { class: "feeder-stage" }, this.atlas.canvas, make("div", { class: "feeder-zoom" }, ...zoom), this.void),
        make("div", { class: "feeder-under" }, this.legend, make("div", {}, this.search, this.readout), key(shape)),
        this.lists);
    }

    // Runs a step that waits for data. It is dropped if a later one has begun meanwhile.
    async attempt(step) {
      const turn = ++this.turn;
      this.element.setAttribute("aria-busy", "true");
      let fault = "";
      try {
        await step(() => turn === this.turn);
      } catch (error) {
        fault = `${error.message}${this.view ? ` The map still shows ${this.view.label}.` : ""}`;
      }
      if (turn !== this.turn) return;
      Object.assign(this.problem, { textContent: fault, hidden: !fault });
      this.element.setAttribute("aria-busy", "false");
    }

    // Reads the day's slots again, and keeps to the chosen one.
    refresh() {
      const which = this.day ? { day: this.day } : this.slot === null ? {} : { slot: this.slot };
      return this.attempt(async (isCurrent) => {
        const [shape, days] = await Promise.all([this.shape || this.read.geometry(), this.read.day(which)]);
        if (!isCurrent()) return;
        if (!this.shape) this.build(shape);
        this.days = days;
        const stops = days.slots;
        const chosen = stops.findIndex((stop) => stop.slot === this.slot);
        const isAway = this.slot !== null && chosen < 0;
        this.slider.max = Math.max(stops.length - 1, 0);
        this.slider.value = chosen < 0 ? stops.length - 1 : chosen;
        this.track.hidden = stops.length < 2;
        this.cuts.replaceChildren(...stops.flatMap((stop, at) => {
          const mark = make("i");
          mark.style.left = `${(100 * at) / Math.max(stops.length - 1, 1)}%`;
          return stop.cut ? [mark] : [];
        }));
        this.earlier.hidden = this.later.hidden = !days.earlier && !days.later;
        [this.earlier.disabled, this.later.disabled] = [!days.earlier, !days.later];
        this.away = isAway ? `Slot ${this.slot} has no record from the oracle, so the map cannot show it.` : "";
        await this.load(isCurrent);
      });
    }

    turnTo(day) {
      return Object.assign(this, { day, slot: null }).refresh();
    }

    slide() {
      const at = Number(this.slider.value);
      const isLatest = at === this.days.slots.length - 1;
      Object.assign(this, { slot: isLatest ? null : this.days.slots[at].slot, away: "" });
      this.day = (this.days.later && this.days.day) || null;
      // A dragged slider passes many slots: only the one under it is asked for next.
      return this.attempt(async (isCurrent) => {
        await this.loading?.catch(() => {});
        if (isCurrent()) await (this.loading = this.load(isCurrent));
      });
    }

    async load(isCurrent) {
      const stop = this.days.slots[this.slider.value];
      const name = stop && `${stop.slot} ${stop.revision}`;
      const view = stop ? this.views.get(name) || (await this.read.slot(stop.slot)) : null;
      if (view) this.views.set(name, view);
      if (this.views.size > KEPT_SLOTS) this.views.delete(this.views.keys().next().value);
      if (!isCurrent()) return;
      view?.trades.sort((a, b) => b.matched_wh - a.matched_wh);
      const isNew = !view || view !== this.view || this.away !== this.saidAway;
      Object.assign(this, { view, saidAway: this.away });
      if (isNew) this.render();
    }

    render() {
      const { view, atlas } = this;
      this.empty.hidden = Boolean(view || this.away);
      for (const part of [this.bar, this.finding, this.legend, this.lists]) part.hidden = !view;
      this.time.hidden = !view && this.earlier.hidden;
      const notes = [this.away, ...(view?.notes || [])].filter(Boolean);
      this.notes.replaceChildren(...notes.map((note) => make("p", { class: "notice warn note" }, note)));
      if (view) {
        this.renderSlot(view);
      } else {
        const scale = scaleOf("voltage_pu", { v_min_pu: 0.9, v_max_pu: 1.1 });
        this.flow = null;
        this.label.textContent = this.days.day || "";
        this.void.hidden = true;
        atlas.scene = { values: null, scale, onBranches: false, trades: [], marks: [] };
      }
      const caption = view ? `${this.legend.firstChild.textContent}. ` : "";
      atlas.canvas.setAttribute("aria-label",
        `Map of ${this.shape.buses.length} buses. ${caption}Plus and minus zoom, the arrows move, and Enter reads the middle.`);
      atlas.draw();
      this.showPicked();
      this.element.dataset.slot = view?.slot ?? "";
    }

    renderSlot(view) {
      const unchecked = this.unchecked.checked;
      const shown = (unchecked && view.unchecked) || view.checked;
      const flow = (this.flow = shown.flow);
      const sample = flow || view.checked.flow;
      const offered = Object.keys(QUANTITIES).filter((name) => sample && Object.keys(sample[name]).length);
      // It opens on the quantity whose limit cut the trades.
      const cutBy = view.trades.find((trade) => trade.cut_by)?.cut_by.limit;
      this.quantity ??= { max_unbalance: "unbalance_percent", max_loading: "loading_percent" }[cutBy] || "voltage_pu";
      const quantity = offered.includes(this.quantity) ? this.quantity : offered[0] || this.quantity;
      const phases = offered.length ? phasesOf(sample, quantity) : [];
      const phase = phases.length < 2 ? phases[0] || "abc" : phases.includes(this.phase) ? this.phase : "worst";
      this.quantities.offer(offered.map((name) => [name, QUANTITIES[name].name]), quantity);
      this.phases.offer(phases.length < 2 ? [] : [["worst", "Worst phase"], ...phases.map((each) => [each, each])], phase);

      const scale = scaleOf(quantity, view.limits);
      const values = flow && offered.length ? valuesOf(flow, quantity, phase, scale) : null;
      const readings = limitsOf(view, shown);
      this.atlas.scene = {
        values,
        scale,
        onBranches: quantity === "loading_percent",
        trades: this.showTrades.checked ? view.trades : [],
        energy: unchecked ? "matched_wh" : "accepted_wh",
        marks: readings.filter((each) => each.state !== "holds" && (each.bus ?? each.branch) !== null),
      };
      this.label.textContent = view.label;
      this.slider.setAttribute("aria-valuetext", `${view.label}${view.unchecked ? ", trades cut" : ""}`);
      this.finding.replaceChildren(...finding(view, unchecked));
      this.void.hidden = Boolean(flow);
      this.void.textContent = shown.readings.length
        ? "With the grid file's own loads this power flow has no solution, so there is nothing to colour."
        : "This power flow has no solution, so there is nothing to colour: the feeder cannot carry all that was matched.";
      // A bus has one colour, but another of its phases may hold the feeder's other extreme.
      const ranged = values && phase === "worst" && scale.twoSided ? Object.values(flow[quantity]).flat() : values;
      this.legend.replaceChildren(...legend(quantity, phase, scale, ranged));
      this.limits.replaceChildren(...(readings.length ? [limitTable(readings)] : []));
      const stated = (each) => view.limits[`${each.limit}_pu`] ?? view.limits[`${each.limit}_percent`] ?? each.allowed;
      if (readings.some((each) => Math.abs(each.allowed - stated(each)) > 1e-9)) {
        this.limits.append(make("p", { class: "note" }, "Where a limit is passed before any trade, trades may not make it worse."));
      }
      const count = view.trades.length;
      this.trades.replaceChildren(...(count ? [tradeTable(view.trades, this.allRows ? count : FIRST_ROWS, this.shape)] : []));
      if (count > MOST_ARCS) this.trades.append(make("p", { class: "note" }, `The map draws the ${MOST_ARCS} largest.`));
      this.more.hidden = count <= FIRST_ROWS;
      this.more.textContent = this.allRows ? "Show fewer" : `Show all ${count.toLocaleString("en")} trades`;
    }

    showPicked() {
      const { picked } = this.atlas;
      const example = this.shape.branches.length ? ` or “${this.shape.branches[0].name}”` : "";
      const hint = this.search.value.trim()
        ? `Nothing has that name. Try “${this.shape.names.at(-1)}”${example}.`
        : "Point at the map, or tap it, to read a place's values.";
      this.readout.replaceChildren(...(picked ? readout(this.shape, this.flow, picked) : [make("span", { class: "muted" }, hint)]));
    }
  }

  // `source` is what inline_source or routes_source gave. The result has `ready`, a promise, and `refresh()`.
  Feederbook.mountFeeder = (element, source) => {
    const view = new FeederView(element, source);
    if (source.routes) document.addEventListener("feederbook:updated", () => element.isConnected && view.refresh());
    return { ready: view.ready, refresh: () => view.refresh() };
  };

  function mountAll() {
    for (const data of document.querySelectorAll("[data-feeder] > script[type='application/json']")) {
      Feederbook.mountFeeder(data.parentElement, JSON.parse(data.textContent));
    }
  }

  document.addEventListener("feederbook:updated", mountAll);
  if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", mountAll);
  else mountAll();
})();
