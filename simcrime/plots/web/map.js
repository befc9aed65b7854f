// Feeds the Bokeh plot of layers.py, which does the drawing, panning and zooming.
// `canvas_view` and the `change` signals are not public parts of BokehJS, so pyproject.toml bounds Bokeh above.

const LETTERS_IN_A_LABEL = 14;
const PIXELS_A_LETTER = 6.4;
const PIXELS_A_LINE = 13;
const ZOOM_STEP = 1.6;
const CLOSE = 2; // times the scale of the whole map, from which smaller places get their borders and names
const FURTHEST = 1.5; // times the size of the whole map
const NEAREST = 1 / 300; // of that size; the outlines have no finer detail

class PlaceMap {
  // Bokeh takes longer to start than all the rest, so it waits until the search and the table can be used.
  static async start(onTap, onMove) {
    await new Promise((shown) => setTimeout(shown, 30));
    document.head.append(element("script", {}, byId("bokeh").textContent));
    const views = await Bokeh.embed.embed_item(JSON.parse(byId("plot").textContent), "map");
    views.roots[0].canvas_view.events_el.tabIndex = -1; // the box around it takes the keys
    return new PlaceMap(views.roots[0], onTap, onMove);
  }

  constructor(view, onTap, onMove) {
    Object.assign(this, { view, plot: view.model, onMove });
    this.outlines = JSON.parse(byId("outlines").textContent);
    this.scale = this.outlines.metres ?? 1;
    this.whole = [0, 0, ...this.outlines.size.map((steps) => steps * this.scale)];
    this.shapes = this.outlines.layers.map((layer) => this.decoded(layer));
    this.box = byId("map");
    this.source("hover").active = matchMedia("(hover: hover)").matches;

    const selected = this.source("places").selected;
    selected.properties.indices.change.connect(() => {
      const [place] = selected.indices;
      if (place === undefined) return;
      queueMicrotask(() => (selected.indices = []));
      onTap(place);
    });
    for (const range of [this.plot.x_range, this.plot.y_range]) {
      range.change.connect(() => {
        clearTimeout(this.settling);
        this.settling = setTimeout(() => String(this.extent) !== String(this.shown) && onMove(this.extent), 80);
      });
    }
    new ResizeObserver(() => this.box.clientWidth && this.fit()).observe(this.box);
    this.box.addEventListener("wheel", (event) => this.wheeled(event), { capture: true });
    byId("zoom-in").onclick = () => this.move(0, 0, 1 / ZOOM_STEP);
    byId("zoom-out").onclick = () => this.move(0, 0, ZOOM_STEP);
    byId("zoom-all").onclick = () => onMove(this.around(null, null));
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
    this.painted = layer;
    this.bordered = ofZones ? data.main : layer;
    const marks = Object.values(ofZones ? this.outlines.marks : {}).flat();
    const [x, y] = [0, 1].map((axis) => marks.map((point) => point[axis] * this.scale));
    this.source("places").data = { xs, ys, colour: colours, tip: tips };
    this.source("marks").data = { x, y };
    this.wanted = this.isClose = null; // so that `show` draws the borders and the names again
  }

  outline(layer, place) {
    const { xs, ys } = this.shapes[layer];
    this.chosen = place === null ? [] : [{ layer, place }, ...holdersOf(layer, place)];
    this.source("chosen").data = place === null ? { xs: [], ys: [] } : { xs: [xs[place]], ys: [ys[place]] };
    this.wanted = null;
  }

  get extent() {
    const { x_range, y_range } = this.plot;
    return [x_range.start, y_range.start, x_range.end, y_range.end];
  }

  // Return the extent that shows a place among its neighbours, or else the whole area.
  around(layer, place) {
    const bounds = place === null ? this.whole : this.shapes[layer].bounds[place];
    const [west, south, east, north] = bounds[2] > bounds[0] ? bounds : this.whole;
    const share = Math.max((east - west) / this.whole[2], (north - south) / this.whole[3]);
    return grown([west, south, east, north], Math.max(Math.min(3.5, 1 / share), 1.04));
  }

  show(extent) {
    if (String(extent) === String(this.wanted)) return;
    this.wanted = extent;
    this.fit();
  }

  // Both axes keep one scale, whatever the shape of the window. The middle of the view never leaves the study.
  fit() {
    if (!this.wanted) return;
    const size = [this.box.clientWidth || 1, this.box.clientHeight || 1];
    const perPixelOf = (extent) => Math.max(...size.map((pixels, axis) => (extent[axis + 2] - extent[axis]) / pixels));
    const whole = perPixelOf(this.whole);
    this.perPixel = clamped(perPixelOf(this.wanted), NEAREST * whole, FURTHEST * whole);
    [this.plot.x_range, this.plot.y_range].forEach((range, axis) => {
      const middle = clamped((this.wanted[axis] + this.wanted[axis + 2]) / 2, 0, this.whole[axis + 2]);
      const half = (size[axis] * this.perPixel) / 2;
      const limits = { min_interval: NEAREST * whole * size[axis], max_interval: FURTHEST * whole * size[axis] };
      range.setv({ start: middle - half, end: middle + half, ...limits });
    });
    this.shown = this.extent;
    this.drawBorders(whole / this.perPixel >= CLOSE);
    this.writeLabels();
  }

  // The smallest places have thin borders, and wards thick ones. Both are bolder from close to.
  drawBorders(isClose) {
    if (isClose === this.isClose) return;
    this.isClose = isClose;
    const linesOf = (layer, isShown) => ({
      xs: isShown ? this.shapes[layer].xs : [],
      ys: isShown ? this.shapes[layer].ys : [],
    });
    this.source("zones").data = linesOf(0, isClose || this.painted === 0);
    this.source("borders").data = linesOf(this.bordered, !data.layers[this.bordered].ofZones);
    this.source("thin").setv({ line_width: isClose ? 1 : 0.5, line_alpha: isClose ? 0.6 : 0.35 });
    this.source("thick").setv({ line_width: isClose ? 2.5 : 1 });
  }

  // Return where to name each place of a layer that is in view: at its own point, or else amid the part that shows.
  anchors(layer) {
    const [west, south, east, north] = grown(this.shown, 0.9);
    const inView = ([x, y]) => x > west && x < east && y > south && y < north;
    const parts = new Map();
    this.shapes[0].points.forEach((point, part) => {
      const place = holderIn(layer, 0, part);
      if (place >= 0 && inView(point) && this.isDrawn(0, part)) parts.set(place, [...(parts.get(place) ?? []), point]);
    });
    return [...this.shapes[layer].points.entries()]
      .filter(([place, own]) => this.isDrawn(layer, place) && (inView(own) || parts.has(place)))
      .map(([place, own]) => ({ layer, place, points: [own, ...middleFirst(parts.get(place) ?? [])].filter(inView) }));
  }

  // The chosen place is named first. Then come wards and, from close to, smaller places, while there is room.
  writeLabels() {
    const isChosen = ({ layer, place }) => this.chosen.some((each) => each.layer === layer && each.place === place);
    const widthOf = ({ layer, place }) => {
      const [west, , east] = this.shapes[layer].bounds[place];
      return (east - west) / this.perPixel;
    };
    const layers = [this.bordered, ...(this.isClose ? smallerNamed(this.bordered) : [])];
    const largestFirst = layers.flatMap((layer) => this.anchors(layer).sort((a, b) => widthOf(b) - widthOf(a)));
    const taken = this.covered();
    const labels = { x: [], y: [], text: [], style: [] };
    for (const candidate of largestFirst.sort((a, b) => isChosen(b) - isChosen(a))) {
      const lines = wrapped(data.layers[candidate.layer].names[candidate.place]);
      const isLeading = candidate.layer === this.bordered;
      const width = PIXELS_A_LETTER * Math.max(...lines.map((line) => line.length));
      const gap = isLeading || isChosen(candidate) ? 2 : 12;
      const [across, along] = [width, PIXELS_A_LINE * lines.length].map((pixels) => (pixels / 2 + gap) * this.perPixel);
      const boxAt = ([x, y]) => [x - across, y - along, x + across, y + along];
      const fits = isChosen(candidate) || width < widthOf(candidate) * (isLeading ? 1.4 : 1.1);
      const point = fits && candidate.points.find((each) => !taken.some((box) => overlap(box, boxAt(each))));
      if (!point) continue;
      taken.push(boxAt(point));
      labels.x.push(point[0]);
      labels.y.push(point[1]);
      labels.text.push(lines.join("\n"));
      labels.style.push(!this.isClose ? "normal" : isLeading ? "bold" : "italic");
    }
    this.source("labels").data = labels;
  }

  // Return the extents that a name must keep clear of: the scale bar, the buttons, and a small chosen place.
  covered() {
    const [west, south, east] = this.shown;
    const pixels = (count) => count * this.perPixel;
    const [{ layer, place } = {}] = this.chosen;
    const isSmall =
      this.isClose && layer !== undefined && ![this.bordered, ...smallerNamed(this.bordered)].includes(layer);
    return [
      [west, south, west + 0.2 * (east - west), south + pixels(50)],
      [east - pixels(48), south, east, south + pixels(138)],
      ...(isSmall ? [this.shapes[layer].bounds[place]] : []),
    ];
  }

  // Say what the lines and the names are, once there is more than one kind.
  get bearings() {
    if (!this.isClose || this.bordered === 0) return "";
    const pluralOf = (layer) => data.layers[layer].plural;
    const smaller = listOf(smallerNamed(this.bordered).map(pluralOf));
    const [thick, thin] = [this.bordered, 0].map(pluralOf);
    return `Thick lines and bold names: ${thick}. Names in italics: ${smaller}. Thin lines: ${thin}.`;
  }

  copyTo(canvas) {
    const drawn = this.view.export().canvas;
    if (!drawn.width) return;
    Object.assign(canvas, { width: drawn.width, height: drawn.height });
    canvas.getContext("2d").drawImage(drawn, 0, 0);
  }

  move(right, up, growth = 1) {
    const [west, south, east, north] = this.extent;
    const [across, along] = [right * (east - west), up * (north - south)];
    this.onMove(grown([west + across, south + along, east + across, north + along], growth));
  }

  // The wheel scrolls the page. It reaches Bokeh only with Ctrl or Command, as a pinch on a touchpad also does.
  wheeled(event) {
    const zooms = event.ctrlKey || event.metaKey;
    if (!zooms) event.stopPropagation();
    byId("hint").hidden = zooms;
    clearTimeout(this.hinting);
    this.hinting = setTimeout(() => (byId("hint").hidden = true), 1200);
  }

  pressed(event) {
    const moves = {
      ArrowLeft: [-0.2, 0],
      ArrowRight: [0.2, 0],
      ArrowUp: [0, 0.2],
      ArrowDown: [0, -0.2],
      "+": [0, 0, 1 / ZOOM_STEP],
      "=": [0, 0, 1 / ZOOM_STEP],
      "-": [0, 0, ZOOM_STEP],
    };
    if (!moves[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    this.move(...moves[event.key]);
  }
}

// A zone's name is seldom one that residents know, so zones are named only if nothing else is smaller than a layer.
function smallerNamed(layer) {
  const smaller = [...data.layers.keys()].slice(0, layer).reverse();
  return smaller.length > 1 ? smaller.slice(0, -1) : smaller;
}

const overlap = (one, other) => [0, 1].every((axis) => one[axis] < other[axis + 2] && other[axis] < one[axis + 2]);
const clamped = (value, least, most) => Math.min(Math.max(value, least), most);

function grown([west, south, east, north], times) {
  const [across, along] = [((times - 1) * (east - west)) / 2, ((times - 1) * (north - south)) / 2];
  return [west - across, south - along, east + across, north + along];
}

function middleFirst(points) {
  const [x, y] = [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
  return points.sort((a, b) => Math.hypot(a[0] - x, a[1] - y) - Math.hypot(b[0] - x, b[1] - y));
}

function wrapped(name) {
  const lines = [];
  for (const word of name.split(/\s+/)) {
    if (lines.length && lines.at(-1).length + word.length < LETTERS_IN_A_LABEL) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  return lines;
}
