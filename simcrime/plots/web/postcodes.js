// Finding a postcode, whole or in part. layers.py says how they are kept. A study may have none.

const { postcodes } = data;
const districts = new Map(Object.entries(postcodes?.districts ?? {}));
const areaOf = (district) => district.match(/^[A-Z]*/)[0];
const withDigits = (text) => text.replaceAll("O", "0").replaceAll("I", "1"); // for those that look like letters
const touching = [...districts.keys()].filter((district) => districts.get(district).length);
const postcodeAreas = [...new Set(touching.map(areaOf))].sort();
const MOST_IN_A_ZONE = 30; // postcodes of homes; a zone with far more has a sorting office's boxes
const districtsByLook = new Map([...districts.keys()].map((district) => [withDigits(district), district]));

// Return the district that was meant by some characters, such as LS6 by LS06, or else them.
function districtFor(typed) {
  const unpadded = withDigits(typed).replace(/^([A-Z]+)0(?=\d)/, "$1");
  return districtsByLook.get(withDigits(typed)) ?? districtsByLook.get(unpadded) ?? typed;
}

// People say "Leeds 8" for LS8.
function withoutTheTown(text) {
  const [, town, number] = text.match(/^(.+?),? ([1-9]\d?(?: .*)?)$/) ?? [];
  const areas = postcodeAreas.filter((area) => area[0] === town?.[0]);
  return town === data.title.toUpperCase() && areas.length === 1 ? areas[0] + number : text;
}

// Return a postcode's `district` and as much of its `ending` as was typed, whatever its case and spaces; or else null.
// It may be part of an address.
function asPostcode(typed) {
  const text = withoutTheTown(typed.toUpperCase());
  const whole = text.match(/\b[A-Z]{1,2}\d[A-Z\d]?\s*\d[A-Z]{2}\b/);
  const part = text.match(/\b[A-Z]{1,2}\d[A-Z\d]?(\s+\d[A-Z]?)?$/);
  const words = ((whole ?? part)?.[0] ?? text).match(/[A-Z\d]+/g) ?? [];
  const joined = words.join("");
  const cutAt = (at) => ({
    district: districtFor(joined.slice(0, at)),
    ending: withDigits(joined.charAt(at)) + joined.slice(at + 1),
  });
  // With no space, LS11 could be LS1 1. The longest district that is known is taken.
  const cuts = words.length === 2 && /\d/.test(words[0]) ? [words[0].length] : [4, 3, 2];
  const readings = cuts
    .map(cutAt)
    .filter(({ district, ending }) => /^[A-Z]{1,2}\d[A-Z\d]? (\d[A-Z]{0,2})?$/.test(`${district} ${ending}`));
  const known = readings.find(({ district }) => districts.has(district));
  if (/\d/.test(joined)) return known ?? readings[0] ?? null;
  return known && postcodesLike(known).length === 1 && known.ending.length === 3 ? known : null; // or it is a name
}

const spelt = ({ district, ending }) => `${district} ${ending}`.trim();

// Return each listed postcode that begins so, with its row in the postcodes' layer, and that of its own ward.
function postcodesLike({ district, ending }) {
  return (districts.get(district) ?? []).flatMap(([place, ward, endings]) =>
    endings
      .match(/.../g)
      .filter((each) => each.startsWith(ending))
      .map((each) => ({ postcode: `${district} ${each}`, place, ward })),
  );
}

// Return the rows of a layer that hold some postcodes. The one that seems to have most homes with them is first.
function placesWith(found, layer) {
  const [ofZones, homes] = [new Map(), new Map()];
  for (const { place } of found) ofZones.set(place, (ofZones.get(place) ?? 0) + 1);
  for (const [zone, count] of ofZones) {
    const holder = zone < 0 ? -1 : holderIn(layer, postcodes.layer, zone);
    if (holder >= 0) homes.set(holder, (homes.get(holder) ?? 0) + Math.min(count, MOST_IN_A_ZONE));
  }
  return [...homes.keys()].sort((a, b) => homes.get(b) - homes.get(a));
}

// Return what the search `offers` for a postcode. If it cannot be placed, a `message` says why.
function postcodeOffers(wanted) {
  if (!wanted) return { offers: [], message: "" };
  const found = postcodesLike(wanted);
  const inside = found.filter(({ place }) => place >= 0);
  if (!inside.length) {
    const sector = { district: wanted.district, ending: wanted.ending.charAt(0) };
    const offers = wanted.ending.length > 1 && !found.length ? postcodeOffers(sector).offers : [];
    return {
      offers,
      message: whyUnplaced(wanted, found) + (offers.length ? ` These have postcodes in ${spelt(sector)}:` : ""),
    };
  }
  if (wanted.ending.length > 1) {
    const { layer } = postcodes;
    const offers = inside.map(({ postcode, place }) => ({
      name: postcode,
      kind: `postcode in ${[data.layers[layer].names[place], within(layer, place)].filter(Boolean).join(", ")}`,
      changes: { layer, place, postcode },
    }));
    const message = wanted.ending.length < 3 ? `${spelt(wanted)} lacks its last letter. Type it, or choose one:` : "";
    return { offers: offers.sort((a, b) => alphabetical(a.name, b.name)), message };
  }
  const layers = [...new Set([data.main, postcodes.layer])];
  const offers = layers.flatMap((layer) =>
    placesWith(inside, layer).map((place) => ({
      name: data.layers[layer].names[place],
      kind: `${data.layers[layer].noun} with postcodes in ${spelt(wanted)}`,
      changes: { layer, place, postcode: spelt(wanted) },
    })),
  );
  return { offers, message: "" };
}

// "Outside" is said only where the list shows it. Some lists lack central London's districts, which end in a letter.
function whyUnplaced(wanted, found) {
  if (!postcodes) return `This atlas has no list of postcodes, so ${spelt(wanted)} cannot be found. Search by name.`;
  const whole = data.areaName || "the area";
  if (found.length || districts.get(wanted.district)?.length === 0) {
    return `${spelt(wanted)} is outside ${whole}, so this atlas has no figures for it.`;
  }
  if (!postcodeAreas.includes(areaOf(wanted.district)) && /\d$/.test(wanted.district)) {
    return `${spelt(wanted)} is outside ${whole}, whose postcodes begin with ${listOf(postcodeAreas, "or")}.`;
  }
  const mayBeOutside = !postcodes.hasOutside || !districts.has(wanted.district);
  const causes = ["new", "mistyped", "left out by that source", ...(mayBeOutside ? [`outside ${whole}`] : [])];
  return `${spelt(wanted)} is missing from this atlas's source of postcodes. It may be ${listOf(causes, "or")}.`;
}

// What the panel says of the postcode by which a place was found.
function postcodePanel({ postcode, layer, place }) {
  const wanted = asPostcode(postcode);
  const found = wanted ? postcodesLike(wanted) : [];
  const places = placesWith(found, layer);
  if (!places.includes(place)) return null;
  const { noun, plural, names } = data.layers[layer];
  const said = (...words) => element("p", { id: "postcode" }, ...words);
  if (wanted.ending.length < 3) {
    const outside = found.filter((each) => each.place < 0).length / found.length;
    if (places.length === 1 && !outside) return said(`This ${noun} has all the postcodes in ${spelt(wanted)}.`);
    const others = places.filter((other) => other !== place).map((other) => names[other]);
    const elsewhere = others.length > MOST_SUGGESTIONS ? `${others.length} other ${plural}` : listOf(others);
    return said(
      `This ${noun} has some of the postcodes in ${spelt(wanted)}.`,
      elsewhere && ` Others are in ${elsewhere}.`,
      outside && ` ${outside > 0.5 ? "Most" : "Some"} are outside ${data.areaName || "the area"}.`,
      " Type the whole postcode to be sure of the place.",
    );
  }
  const [{ ward }] = found;
  const isElsewhere = ward !== -1 && ward !== holderIn(data.main, layer, place);
  const main = data.layers[data.main].noun;
  const elsewhere = [
    ` The postcode itself is in ${ward >= 0 ? `the ${main} of ` : `another ${main}, which this atlas lacks`}`,
    ward >= 0 && placeLink(data.main, ward),
    `. Each zone is counted whole with the ${main} that it fits best.`,
  ];
  return said(element("b", {}, spelt(wanted)), ` is in this ${noun}.`, ...(isElsewhere ? elsewhere : []));
}
