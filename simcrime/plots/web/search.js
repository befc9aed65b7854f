// The search box, and its list of what was found. names.js and postcodes.js do the finding.

const MOST_MATCHES = 30;

class Search {
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.found = [];
    this.box = byId("search");
    const kinds = data.layers.map((layer) => layer.noun).reverse();
    this.kinds = listOf(kinds, "or");
    this.box.placeholder = capitalised(listOf([...(postcodes ? ["postcode"] : []), ...kinds], "or"));
    this.box.oninput = () => this.offer();
    this.box.onfocus = () => this.box.select();
    this.box.onblur = () => this.list([]);
    this.box.onkeydown = (event) => this.pressed(event);
    byId("found").onmousedown = (event) => event.preventDefault(); // or the list would close before the click
  }

  offer() {
    const typed = this.box.value.trim();
    if (!typed) return this.list([]);
    if (/#\w+=/.test(typed)) return this.list([{ name: "Open this link", kind: "", changes: stateFrom(typed) }]);
    const postcode = asPostcode(typed);
    const { offers, message } = postcodeOffers(postcode);
    const found = [...(message ? [] : offers), ...matches(typed, postcode ? 2 : 3)];
    if (found.length) return this.list(found);
    if (message) return this.list(offers, message, false);

    // Enter takes one slip in a long name, and the page then says so. It never takes a place for a street of that name.
    const none = `No ${this.kinds} is called “${typed}”.`;
    const near = nearMisses(typed).slice(0, MOST_SUGGESTIONS);
    const misspelt = near.filter(({ left }) => !left);
    for (const each of near) each.changes = { ...each.changes, notice: `${none} This one only has a similar name.` };
    if (misspelt.length) return this.list(misspelt, `${none} Did you mean:`, misspelt[0].isLikely);
    const advice = postcodes ? "For a street or a village, type a postcode." : "Streets cannot be found here.";
    this.list(near, `${none} ${advice}${near.length ? " These have similar names, but may be elsewhere:" : ""}`, false);
  }

  // Only a match is highlighted at first. Anything else must be picked out.
  list(found, message = "", areMatches = true) {
    this.found = found.slice(0, MOST_MATCHES);
    const options = this.found.map(({ name, kind }, at) => {
      const attributes = { role: "option", id: `match-${at}`, onclick: () => this.choose(at) };
      return element("li", attributes, `${name} `, element("span", { class: "quiet" }, kind));
    });
    byId("no-match").textContent = message;
    byId("matches").replaceChildren(...options);
    byId("matches").hidden = !found.length;
    this.box.setAttribute("aria-expanded", found.length > 0);
    this.box.removeAttribute("aria-activedescendant");
    this.highlighted = null;
    if (found.length && areMatches) this.highlight(0);
  }

  highlight(at) {
    const options = [...byId("matches").children];
    this.highlighted = (at + options.length) % options.length;
    options.forEach((option, each) => option.setAttribute("aria-selected", each === this.highlighted));
    options[this.highlighted].scrollIntoView({ block: "nearest" });
    this.box.setAttribute("aria-activedescendant", `match-${this.highlighted}`);
  }

  choose(at) {
    const { changes } = this.found[at];
    this.list([]);
    this.onChoose(changes);
  }

  pressed(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") return this.list([]);
    if (!step && event.key !== "Enter") return;
    event.preventDefault();
    if (!this.found.length) this.offer();
    else if (step) this.highlight(this.highlighted === null ? Math.min(step, 0) : this.highlighted + step);
    else if (this.highlighted !== null) this.choose(this.highlighted);
  }
}
