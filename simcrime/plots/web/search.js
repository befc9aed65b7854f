// Finding a place by a postcode, or by any part of its name, whatever its case, accents or punctuation.

const MOST_MATCHES = 30;
const MOST_SUGGESTIONS = 5;
const LEAST_OF_A_CODE = 4; // characters
const LONG_NAME = 9; // letters; one slip in a shorter name often makes another place's, as with Walton and Halton
const SMALL_WORDS = ["and", "the", "of", "in"];

function plainly(text) {
  const letters = text
    .normalize("NFD")
    .replace(/[\p{M}'’]/gu, "")
    .toLowerCase()
    .replaceAll("&", " and ");
  return letters.replace(/[^\p{L}\p{N}]+/gu, " ").trim();
}

// The words that tell one name from another, each once. "Saint Anne's" has the same as "St Annes".
function wordsOf(text) {
  const words = plainly(text)
    .replace(/\bsaint\b/g, "st")
    .split(" ");
  const telling = words.filter((word) => !SMALL_WORDS.includes(word));
  return [...new Set(telling.length ? telling : words)].filter(Boolean);
}

const beginsOne = (words, start) => words.some((word) => word.startsWith(start));

// Say how well some words match a place, from 0 for its whole name; Infinity if they do not.
// Those that only describe it, as "ward" and "Leeds" describe Armley, are passed over.
function closeness(typed, { words, code, around, ofKind }) {
  const isOfCode = (word) => word === code || (word.length >= LEAST_OF_A_CODE && code.includes(word));
  const names = (word) => beginsOne(words, word) || isOfCode(word);
  const describes = (word) => (around.includes(word) ? !words.includes(word) : beginsOne(around, word) && !names(word));
  // But a larger area's name alone means that area: "Merthyr Tydfil" is not Merthyr Vale.
  const rest = typed.filter((word) => words.includes(word) || !ofKind.includes(word));
  const isOfLarger = rest.length > 1 && rest.every((word) => around.includes(word) && !ofKind.includes(word));
  const naming = typed.every(describes) ? typed : isOfLarger ? rest : typed.filter((word) => !describes(word));
  const [name, wanted] = [words.join(""), naming.join("")];
  if (name === wanted || name === typed.join("")) return 0;
  if (name.startsWith(wanted)) return 1;
  if (naming.every(names)) return 2;
  return name.includes(wanted) ? 3 : Infinity;
}

// Count the letters that must be added, dropped, changed or swapped to make one word another (Damerau's distance).
function slips(one, other) {
  const table = [Array.from({ length: other.length + 1 }, (_, column) => column)];
  for (let row = 1; row <= one.length; row++) {
    table[row] = [row];
    for (let column = 1; column <= other.length; column++) {
      const isSwap = row > 1 && column > 1 && one[row - 1] === other[column - 2] && one[row - 2] === other[column - 1];
      table[row][column] = Math.min(
        table[row - 1][column] + 1,
        table[row][column - 1] + 1,
        table[row - 1][column - 1] + (one[row - 1] !== other[column - 1]),
        isSwap ? table[row - 2][column - 2] + 1 : Infinity,
      );
    }
  }
  return table[one.length][other.length];
}

const isSpeltLike = (typed, word) => slips(typed, word) <= Math.min(Math.floor(typed.length / 4), 2);

class Search {
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.places = data.layers.flatMap(({ noun, names, codes }, layer) =>
      names.map((name, place) => {
        const holders = holdersOf(layer, place).map((holder) => data.layers[holder.layer].names[holder.place]);
        const where = within(layer, place);
        return {
          name,
          kind: where ? `${noun} in ${where}` : noun,
          changes: { layer, place },
          words: wordsOf(name),
          code: plainly(codes?.[place] ?? ""),
          ofKind: wordsOf(noun),
          around: wordsOf([noun, data.title, ...holders].join(" ")),
          isMain: layer === data.main,
          isZone: layer !== data.main && data.layers[layer].ofZones,
        };
      }),
    );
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

  // Wards come before other places that begin the same, and zones last. Of equals, the words and their order decide.
  matches(typed, loosest) {
    const words = wordsOf(typed);
    const near = (place) => (words.length ? closeness(words, place) : place.name.includes(typed) ? 0 : Infinity);
    const found = this.places.map((place) => ({ ...place, near: near(place) })).filter(({ near }) => near <= loosest);
    const rank = ({ near, isMain, isZone }) => 16 * isZone + 4 * Math.max(near, 1) + 2 * !isMain + (near > 0);
    const shared = (place) =>
      place.words.reduce((sum, word, at) => sum + words.includes(word) + (word === words[at]), 0);
    found.sort((a, b) => rank(a) - rank(b) || shared(b) - shared(a) || alphabetical(a.name, b.name));
    const [first, ...rivals] = found.filter((place) => rank(place) === rank(found[0]));
    if (rivals.length) {
      const others = rivals.length > MOST_SUGGESTIONS ? "other places" : listOf(rivals.map(({ name }) => name));
      first.changes = { ...first.changes, notice: `“${typed}” also matches ${others}.` };
    }
    const whole = { name: capitalised(data.extent), kind: "the whole area", changes: { place: null } };
    return words.length && !found.some(({ near }) => near === 0) && String(words) === String(wordsOf(data.extent))
      ? [whole, ...found]
      : found;
  }

  // Return the places that have some of the words, or ones spelt like them, with the number that each has `left` over.
  nearMisses(typed) {
    const words = wordsOf(typed);
    const near = this.places
      .filter(({ isZone }) => !isZone)
      .map((place) => {
        const others = words.filter((word) => !place.words.some((own) => isSpeltLike(word, own)));
        const left = others.filter((word) => !place.around.includes(word)).length;
        const naming = words.filter((word) => !others.includes(word));
        const errors = naming.map((word) => Math.min(...place.words.map((own) => slips(word, own))));
        const isLikely = naming.join("").length >= LONG_NAME && errors.reduce((sum, each) => sum + each, 0) <= 1;
        return { ...place, left, isLikely, shared: naming.length };
      })
      .filter(({ shared }) => shared);
    return near.sort(
      (a, b) => a.left - b.left || b.isLikely - a.isLikely || b.isMain - a.isMain || a.words.length - b.words.length,
    );
  }

  offer() {
    const typed = this.box.value.trim();
    if (!typed) return this.list([]);
    if (/#\w+=/.test(typed)) return this.list([{ name: "Open this link", kind: "", changes: stateFrom(typed) }]);
    const postcode = asPostcode(typed);
    const { offers, message } = postcodeOffers(postcode);
    const found = [...(message ? [] : offers), ...this.matches(typed, postcode ? 2 : 3)];
    if (found.length) return this.list(found);
    if (message) return this.list(offers, message, false);

    // Enter takes one slip in a long name, and the page then says so. It never takes a place for a street of that name.
    const none = `No ${this.kinds} is called “${typed}”.`;
    const near = this.nearMisses(typed).slice(0, MOST_SUGGESTIONS);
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
