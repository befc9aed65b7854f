// Finding a place by any part of its name, whatever its case, accents or punctuation.

const MOST_MATCHES = 30;

function plainly(text) {
  const letters = text
    .normalize("NFD")
    .replace(/[\p{M}'’.]/gu, "")
    .toLowerCase()
    .replaceAll("&", " and ");
  return letters.replace(/[^\p{L}\p{N}]+/gu, " ").trim();
}

function pairsOfLetters(text) {
  return new Set(Array.from(text.slice(1), (letter, at) => text[at] + letter));
}

class Search {
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.places = data.layers.flatMap(({ names, codes }, layer) =>
      names.map((name, place) => ({ layer, place, name, key: plainly(`${name} ${codes?.[place] ?? ""}`) })),
    );
    this.found = [];
    this.box = byId("search");
    const kinds = data.layers.map((layer) => layer.noun).reverse();
    this.kinds = new Intl.ListFormat("en-GB", { type: "disjunction" }).format(kinds);
    this.box.placeholder = capitalised(this.kinds);
    this.box.oninput = () => this.offer();
    this.box.onfocus = () => this.box.select();
    this.box.onblur = () => this.list([]);
    this.box.onkeydown = (event) => this.pressed(event);
    byId("matches").onmousedown = (event) => event.preventDefault(); // or the list would close before the click
  }

  // Wards come before other places that match as well, and zones last.
  matches(typed) {
    const wanted = plainly(typed);
    const words = wanted.split(" ");
    const rank = ({ key, layer, name }) => {
      const isMain = layer === data.main;
      const closeness = key.startsWith(wanted) ? 0 : ` ${key}`.includes(` ${wanted}`) ? 1 : 2;
      const isExact = plainly(name) === wanted;
      return 8 * (data.layers[layer].ofZones && !isMain) + 2 * closeness + !isMain - 0.5 * isExact;
    };
    const has = wanted ? ({ key }) => words.every((word) => key.includes(word)) : ({ name }) => name.includes(typed);
    const found = this.places.filter(has).map((place) => ({ ...place, rank: rank(place) }));
    return found.sort((a, b) => a.rank - b.rank || alphabetical(a.name, b.name)).slice(0, MOST_MATCHES);
  }

  // For a slip in spelling: the names that have most of what was typed.
  nearMisses(typed) {
    const wanted = [...pairsOfLetters(plainly(typed))];
    const named = this.places.filter(({ layer }) => layer === data.main || !data.layers[layer].ofZones);
    const shareIn = (key) => wanted.filter((pair) => key.includes(pair)).length / wanted.length;
    const near = named.map((place) => ({ ...place, share: shareIn(place.key) })).filter(({ share }) => share >= 0.75);
    return near.sort((a, b) => b.share - a.share || (b.layer === data.main) - (a.layer === data.main)).slice(0, 5);
  }

  offer() {
    const typed = this.box.value.trim();
    const found = typed ? this.matches(typed) : [];
    this.list(found.length || !typed ? found : this.nearMisses(typed));
    if (typed && !this.found.length) {
      byId("no-match").textContent =
        `No ${this.kinds} has that name. ` +
        "Streets and postcodes cannot be found here. Try one word of the name, or choose the place on the map.";
    }
  }

  list(found) {
    this.found = found;
    const options = found.map(({ layer, place, name }, at) => {
      const { noun, within } = data.layers[layer];
      const where = data.pieces[within[place]];
      const kind = element("span", { class: "quiet" }, where ? `${noun} in ${where}` : noun);
      return element("li", { role: "option", id: `match-${at}`, onclick: () => this.choose(at) }, `${name} `, kind);
    });
    byId("no-match").textContent = "";
    byId("matches").replaceChildren(...options);
    byId("matches").hidden = !found.length;
    this.box.setAttribute("aria-expanded", found.length > 0);
    this.box.removeAttribute("aria-activedescendant");
    if (found.length) this.highlight(0);
  }

  highlight(at) {
    const options = [...byId("matches").children];
    this.highlighted = (at + options.length) % options.length;
    options.forEach((option, each) => option.setAttribute("aria-selected", each === this.highlighted));
    options[this.highlighted].scrollIntoView({ block: "nearest" });
    this.box.setAttribute("aria-activedescendant", `match-${this.highlighted}`);
  }

  choose(at) {
    const { layer, place, name } = this.found[at];
    this.box.value = name;
    this.box.select();
    this.list([]);
    this.onChoose(layer, place);
  }

  pressed(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") return this.list([]);
    if (!step && event.key !== "Enter") return;
    event.preventDefault();
    if (!this.found.length) this.offer();
    else if (step) this.highlight(this.highlighted + step);
    else this.choose(this.highlighted);
  }
}
