// What the page's scripts share. They are joined into one module, in the order that page.html gives.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const sentence = (pieces) => pieces.map((piece) => data.pieces[piece]).join("");
const alphabetical = new Intl.Collator("en-GB", { numeric: true }).compare;

// Children that are strings become text, and never markup, so a user's labels are safe.
function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else made.setAttribute(name, value);
  }
  made.append(...children.filter(Boolean));
  return made;
}

const formats = [];
function written(value, decimals) {
  formats[decimals] ??= new Intl.NumberFormat("en-GB", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
  return value === null ? "" : formats[decimals].format(value);
}

function rateOf(outcome, value) {
  return value === null ? "no estimate" : written(value, outcome.decimals) + outcome.sign;
}

function verdictOf(number) {
  return element("span", { class: `verdict verdict-${number}` }, capitalised(data.verdicts[number]));
}

function listOf(items, last = "and") {
  return new Intl.ListFormat("en-GB", { type: last === "and" ? "conjunction" : "disjunction" }).format(items);
}

// The ways to colour the map.
const viewsOf = (outcome) => [...outcome.views, ...(data.police ? [data.police.view] : [])];

// Return the row of one layer that holds the whole of a place in another; or else -1.
function holderIn(wanted, layer, place) {
  return wanted === layer ? place : (data.layers[layer].holders[wanted]?.[place] ?? -1);
}

function holdersOf(layer, place) {
  const larger = Object.keys(data.layers[layer].holders).map(Number);
  return larger.map((each) => ({ layer: each, place: holderIn(each, layer, place) })).filter(({ place }) => place >= 0);
}

// Name the larger areas that hold a place, as in "Armley (ward), Leeds (district)".
function within(layer, place) {
  const named = (holder) => `${data.layers[holder.layer].names[holder.place]} (${data.layers[holder.layer].noun})`;
  return holdersOf(layer, place).map(named).join(", ");
}
