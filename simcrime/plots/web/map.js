// Feeds the Bokeh plot of layers.py, which does the drawing, panning and zooming.
// `canvas_view` and the `change` signals are not public parts of BokehJS, so pyproject.toml bounds Bokeh above.

const LETTERS_IN_A_LABEL = 14;
const PIXELS_A_LETTER = 6.4;
const PIXELS_A_LINE = 13;

class PlaceMap {
  // Bokeh takes longer to start than all the rest, so it waits until the search and the table can be used.
  static async start(onTap, onMove) {
    await new Promise((shown) => setTimeout(shown, 30));
    document.head.append(element("script", {}, byId("bokeh").textContent));
    const views = await Bokeh.embed.embed_item(JSON.parse(byId("plot").textContent), "map");
    views.roots[0].canvas_view.events_el.tabIndex = -1; // the box around it takes the keys
    return new PlaceMap(views.roots[0].model, onTap, onMove);
  }

  constructor(plot, onTap, onMove) {
    this.plot = plot;
    this.outlines = JSON.parse(byId("outlines").textContent);
    this.scale = this.outlines.metres ?? 1;
    this.whole = [0, 0, ...this.outlines.size.map((steps) => steps * this.scale)];
    this.shapes = this.outlines.layers.map((layer) => this.decoded(layer));
    this.box = byId("map");
    this.size = this.measured();
    this.source("hover").active = matchMedia("(hover: hover)").matches;

    const selected = this.source("places").selected;
    selected.properties.indices.change.connect(() => {
      const [place] = selected.indices;
      if (place === undefined) return;
      queueMicrotask(() => (selected.indices = []));
      onTap(place);
    });
    for (const range of [plot.x_range, plot.y_range]) {
      range.change.connect(() => {
        clearTimeout(this.settling);
        this.settling = setTimeout(() => (this.writeLabels(), onMove(this.extent)), 80);
      });
    }
    new ResizeObserver(() => this.resized()).observe(this.box);
    byId("zoom-in").onclick = () => this.move(0, 0, 1 / 1.6);
    byId("zoom-out").onclick = () => this.move(0, 0, 1.6);
    byId("zoom-all").onclick = () => this.showAll();
    this.box.onkeydown = (event) => this.pressed(event);
  }

  source(name) {
    return this.plot.document.get_model_by_name(name);
  }

  decoded({ polygons, points }) {
    const along = (ring, axis) => {
      let position = 0;
      return ring.filter((_, at) => at % 2 === axis).map((step) => (position += step) * this.scale);
    };
    const [xs, ys] = [0, 1].map((axis) =>
      polygons.map((place) => place.map((polygon) => polygon.map((ring) => along(ring, axis)))),
    );
    // An islet that lies outside the whole map is no part of a place's bounds.
    const isInside = (x, y) =>
      x >= -this.scale && y >= -this.scale && x <= 1.001 * this.whole[2] && y <= 1.001 * this.whole[3];
    const bounds = xs.map((_, place) => {
      const box = [Infinity, Infinity, -Infinity, -Infinity];
      const northings = ys[place].flat(2);
      xs[place].flat(2).forEach((x, at) => {
        const y = northings[at];
        if (isInside(x, y))
          box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
      });
      return box;
    });
    return { xs, ys, bounds, points: points.map((point) => point.map((steps) => steps * this.scale)) };
  }

  isDrawn(layer, place) {
    return this.shapes[layer].xs[place].length > 0;
  }

  paint(layer, colours, tips) {
    const { xs, ys } = this.shapes[layer];
    const { ofZones } = data.layers[layer];
    this.labelled = ofZones ? data.main : layer;
    const borders = data.layers[this.labelled].ofZones ? { xs: [], ys: [] } : this.shapes[this.labelled];
    const marks = Object.values(ofZones ? this.outlines.marks : {}).flat();
    const [x, y] = [0, 1].map((axis) => marks.map((point) => point[axis] * this.scale));
    this.source("places").data = { xs, ys, colour: colours, tip: tips };
    this.source("borders").data = { xs: borders.xs, ys: borders.ys };
    this.source("marks").data = { x, y };
    this.writeLabels();
  }

  outline(layer, place) {
    const { xs, ys } = this.shapes[layer];
    this.chosen = { layer, place };
    this.source("chosen").data = place === null ? { xs: [], ys: [] } : { xs: [xs[place]], ys: [ys[place]] };
    this.writeLabels();
  }

  // The chosen place is named first, and then the largest, while there is room.
  writeLabels() {
    if (this.labelled === undefined) return;
    const [west, south, east, north] = this.extent;
    const pixels = this.size[0] / (east - west);
    const { bounds, points } = this.shapes[this.labelled];
    const chosen = this.chosen?.layer === this.labelled ? this.chosen.place : null;
    const widthOf = (place) => (place === chosen ? 1e9 : (bounds[place][2] - bounds[place][0]) * pixels);
    const inView = ([x, y]) => x > west && x < east && y > south && y < north;
    const candidates = [...points.keys()].filter((at) => this.isDrawn(this.labelled, at) && inView(points[at]));
    const labels = [];
    for (const place of candidates.sort((a, b) => widthOf(b) - widthOf(a))) {
      const lines = wrapped(data.layers[this.labelled].names[place]);
      const [x, y] = points[place];
      const width = PIXELS_A_LETTER * Math.max(...lines.map((line) => line.length));
      const height = PIXELS_A_LINE * lines.length;
      const overlaps = (other) =>
        Math.abs(other.x - x) * pixels < (other.width + width) / 2 + 4 &&
        Math.abs(other.y - y) * pixels < (other.height + height) / 2 + 2;
      if (width < 1.4 * widthOf(place) && !labels.some(overlaps)) labels.push({ x, y, width, height, lines });
    }
    this.source("labels").data = {
      x: labels.map((label) => label.x),
      y: labels.map((label) => label.y),
      text: labels.map((label) => label.lines.join("\n")),
    };
  }

  measured() {
    return [this.box.clientWidth || 1, this.box.clientHeight || 1];
  }

  get extent() {
    const { x_range, y_range } = this.plot;
    return [x_range.start, y_range.start, x_range.end, y_range.end];
  }

  // Both axes keep one scale, whatever the shape of the window.
  show([west, south, east, north], room = 1) {
    const [width, height] = this.size;
    const perPixel = room * Math.max((east - west) / width, (north - south) / height);
    const around = (low, high, pixels) => ({
      start: (low + high - pixels * perPixel) / 2,
      end: (low + high + pixels * perPixel) / 2,
    });
    this.plot.x_range.setv(around(west, east, width));
    this.plot.y_range.setv(around(south, north, height));
  }

  showAll() {
    this.show(this.whole, 1.04);
  }

  showPlace(layer, place) {
    const [west, south, east, north] = this.shapes[layer].bounds[place];
    if (!(east > west)) return;
    const share = Math.max((east - west) / this.whole[2], (north - south) / this.whole[3]);
    this.show([west, south, east, north], Math.max(Math.min(3.5, 1 / share), 1.04));
  }

  resized() {
    const [before, after] = [this.size, this.measured()];
    if (String(before) === String(after)) return;
    this.size = after;
    if (before[0] === after[0]) this.show(this.extent, after[1] < before[1] ? after[1] / before[1] : 1);
    else this.showAll();
  }

  move(right, up, growth = 1) {
    const [west, south, east, north] = this.extent;
    const [across, along] = [right * (east - west), up * (north - south)];
    this.show([west + across, south + along, east + across, north + along], growth);
  }

  pressed(event) {
    const moves = {
      ArrowLeft: [-0.2, 0],
      ArrowRight: [0.2, 0],
      ArrowUp: [0, 0.2],
      ArrowDown: [0, -0.2],
      "+": [0, 0, 1 / 1.6],
      "=": [0, 0, 1 / 1.6],
      "-": [0, 0, 1.6],
    };
    if (!moves[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    this.move(...moves[event.key]);
  }
}

function wrapped(name) {
  const lines = [];
  for (const word of name.split(/\s+/)) {
    if (lines.length && lines.at(-1).length + word.length < LETTERS_IN_A_LABEL) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  return lines;
}
